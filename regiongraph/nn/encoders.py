"""Any image encoder, as a replacement for S2Former."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from ..utils.extras import need
from ..utils.modules import evaluating
from .s2former import Head


class AnyEncoder(nn.Module):
    """Runs a backbone on each of the three windows, and joins the results as S2Former does."""

    def __init__(self, backbone: nn.Module, bands: int):
        super().__init__()
        timm_settings = getattr(backbone, "pretrained_cfg", {})
        fixed = timm_settings.get("fixed_input_size")
        self.sides = (timm_settings["input_size"][-1] if fixed else 64,) * 3
        self.backbone = backbone
        device = next(backbone.parameters(), torch.empty(0)).device
        with evaluating(backbone):
            count = self._seen(torch.zeros(2, bands, *self.sides[:2], device=device)).size(1)
        self.norm, self.head = nn.LayerNorm(count), Head(bands, 3 * count, 128)

    def forward(
        self, windows: Sequence[Tensor], features: Tensor, auxiliary: bool = False
    ) -> Tensor:
        seen = self.norm(self._seen(torch.cat(list(windows))))
        embedding = self.head(torch.cat(seen.chunk(3), dim=1), features)
        return embedding[None] if auxiliary else embedding

    def _seen(self, images: Tensor) -> Tensor:
        output = self.backbone(images)
        output = output[-1] if isinstance(output, list | tuple) else output
        if not isinstance(output, Tensor) or output.dim() not in (2, 4):
            raise ValueError(
                "an encoder must turn (B, C, H, W) into (B, K) or (B, K, h, w), but gave "
                f"{tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__}"
            )
        return output.mean(dim=(2, 3)) if output.dim() == 4 else output


def from_timm(name: str, bands: int, pretrained: bool, **options: Any) -> nn.Module:
    need("timm", f"the encoder {name}")
    import timm

    # The name may come from a file, and one such as "hf-hub:..." would make timm fetch a model.
    if ":" in name or not timm.is_model(name):
        raise ValueError(
            f"timm has no model {name!r}; choose `encoder` from timm.list_pretrained()"
        )
    try:
        return timm.create_model(name, pretrained, num_classes=0, in_chans=bands, **options)
    except Exception as error:  # timm, the hub and its HTTP client each have their own
        remedy = (
            "check `encoder` against timm.list_pretrained(), and the network connection for "
            "downloading its weights"
        )
        other = "; or this model cannot give feature maps like those of a ResNet" if options else ""
        raise ValueError(f"cannot make timm's {name} ({error}); {remedy}{other}") from error
