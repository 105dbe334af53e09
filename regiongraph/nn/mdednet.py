"""MDEDNet, which finds the boundaries of objects. Section numbers are those of its paper."""

from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ..utils.modules import evaluating


class Size(NamedTuple):
    widths: tuple[int, ...]  # of the encoder's five stages
    depths: tuple[int, ...]  # convolutions in each
    step: int  # pixels from one cell of the first stage to the next
    reach: int = 256  # no pixel farther away than this changes a result
    window: int = 2048  # the side that takes about 1 GB


SIZES = {
    "small": Size((16, 32, 64, 96, 128), (2, 2, 2, 2, 2), 2),
    "paper": Size((64, 128, 256, 512, 512), (2, 2, 3, 3, 3), 1, 176, 640),  # VGG-16
}


def convolution(inputs: int, outputs: int, step: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, step + 2, step, padding=1, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class WeightedConvolution(nn.Module):
    """A 3x3 convolution and a ReLU, times the sigmoid of one learned number (2.2.2.3)."""

    def __init__(self, inputs: int, outputs: int):
        super().__init__()
        self.convolution = convolution(inputs, outputs)
        self.alpha = nn.Parameter(torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        return self.convolution(x) * self.alpha.sigmoid()


class Refine(nn.Module):
    """The sum of a fine and an enlarged coarse map, in the fewer of their channels (2.2.2.2)."""

    def __init__(self, fine: int, coarse: int):
        super().__init__()
        self.fine = WeightedConvolution(fine, min(fine, coarse))
        self.coarse = WeightedConvolution(coarse, min(fine, coarse))

    def forward(self, fine: Tensor, coarse: Tensor) -> Tensor:
        return self.fine(fine) + F.interpolate(self.coarse(coarse), fine.shape[2:], mode="bilinear")


class MDEDNet(nn.Module):
    """The boundary detection network MDEDNet, from (B, C, H, W) images to (B, H, W) logits.

    It has an encoder of five stages, and six refine blocks. Three blocks join the stages (1, 2),
    (3, 4) and (4, 5). Two blocks join their results in pairs, and the last joins those two. Batch
    normalisation is our addition, because the encoder has no ImageNet weights.

    The source is section 2.2.2 of "High-spatial-resolution remote sensing image segmentation using
    adaptive watershed-driven joint MDEDNet" (2022, doi:10.1080/10106049.2022.2038694).

    Args:
        bands: C, the number of bands.
        size: "paper" has the encoder of VGG-16 (arXiv:1409.1556). "small" has under a million
            parameters, and starts at half the resolution.

    Examples:
        >>> rg.models.MDEDNet(bands=4)(torch.zeros(2, 4, 50, 37)).shape
        torch.Size([2, 50, 37])
    """

    def __init__(self, bands: int = 3, size: str = "small"):
        super().__init__()
        if size not in SIZES:
            raise ValueError(f"`size` must be one of {', '.join(SIZES)}; got {size!r}")
        self.settings: dict[str, Any] = dict(bands=bands, size=size)
        widths, depths, self.step, self.reach, self.window = SIZES[size]
        self.cell = 16 * self.step  # of the last stage, in pixels
        self.encoder = nn.ModuleList()
        for i, (width, depth) in enumerate(zip(widths, depths, strict=True)):
            first = (
                [nn.MaxPool2d(2), convolution(widths[i - 1], width)]
                if i
                else [convolution(bands, width, self.step)]
            )
            rest = [convolution(width, width) for _ in range(depth - 1)]
            self.encoder.append(nn.Sequential(*first, *rest))
        a, b, c, d, e = widths
        pairs = (a, b), (c, d), (d, e), (a, c), (c, d), (a, c)
        self.refine = nn.ModuleList(Refine(*pair) for pair in pairs)
        self.head = nn.Conv2d(a, 1, 1)
        nn.init.constant_(self.head.bias, -3)  # type: ignore[arg-type]  # boundaries are rare
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: Tensor) -> Tensor:
        if not isinstance(x, Tensor):
            raise TypeError(
                "an MDEDNet takes tensors; to merge with it, make it the `network` of a Learned "
                "model"
            )
        if x.dim() != 4 or x.size(1) != self.settings["bands"]:
            raise ValueError(
                f"this network takes (B, {self.settings['bands']}, H, W), got {tuple(x.shape)}; "
                "give it the bands that it was made for"
            )
        height, width = x.shape[2:]
        x = F.pad(x, (0, -width % self.cell, 0, -height % self.cell), mode="replicate")
        x, stages = x.contiguous(memory_format=torch.channels_last), []
        for stage in self.encoder:
            stages.append(x := stage(x))
        a, b, c, d, e = stages
        r = self.refine
        fine, middle, coarse = r[0](a, b), r[1](c, d), r[2](d, e)
        fine, middle = r[3](fine, middle), r[4](middle, coarse)
        logits = self.head(r[5](fine, middle)).float()
        return F.interpolate(logits, scale_factor=self.step, mode="bilinear")[:, 0, :height, :width]

    @torch.no_grad()
    def predict(self, x: Tensor, window: int | None = None) -> Tensor:
        """Predict the (H, W) boundary probabilities of a (C, H, W) image, window by window.

        The side of a window is about `window` pixels. Windows overlap by the full receptive field,
        so the result equals that for the whole image.

        Examples:
            >>> network, x = rg.models.MDEDNet(), torch.rand(3, 40, 700)
            >>> torch.allclose(network.predict(x, window=128), network.predict(x), atol=1e-6)
            True
        """
        side = max((window or self.window) // self.cell, 1) * self.cell
        device = self.head.weight.device
        out = torch.empty(x.shape[1:], device=x.device)
        with evaluating(self):
            for top, left in product(range(0, x.size(1), side), range(0, x.size(2), side)):
                up, back = min(top, self.reach), min(left, self.reach)
                bottom, right = top + side, left + side
                part = x[:, top - up : bottom + self.reach, left - back : right + self.reach]
                logits = self(part[None].to(device, self.head.weight.dtype))[0]
                out[top:bottom, left:right] = logits[up : up + side, back : back + side].sigmoid()
        return out

    @staticmethod
    def loss(logits: Tensor, target: Tensor, known: Tensor | None = None) -> Tensor:
        """Compute the loss: reciprocal Dice plus 0.003 times the cross-entropy (equation 11).

        All three arguments are (B, H, W), and only `known` pixels count. Dice is computed over the
        whole batch, because one patch may contain no boundary, and 1 is added to its numerator and
        denominator. The cross-entropy is summed over pixels, and averaged over images.

        Examples:
            >>> target = torch.eye(4)[None]
            >>> round(float(rg.models.MDEDNet.loss(40 * target - 20, target)), 4)
            1.0
        """
        known = torch.ones_like(logits) if known is None else known.to(logits.dtype)
        p, target = logits.sigmoid() * known, target * known
        dice = (p.square().sum() + target.square().sum() + 1) / (2 * (p * target).sum() + 1)
        entropy = F.binary_cross_entropy_with_logits(logits, target, known, reduction="sum")
        return dice + 0.003 * entropy / len(logits)
