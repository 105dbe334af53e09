"""`ObjectNet`: a U-Net that describes, at each pixel, the object to which it belongs."""

from itertools import pairwise, product

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from .band_components import COMPONENTS

# Its maps. The first three are logits.
OUTLINE = 0  # the pixel is on an outline
DEPTH = 1  # its distance from the outline, over the largest in its object
OBJECT = 2  # it is in an object, and not in the background
WIDTH = 3  # the logarithm of the square root of its object's area, over `USUAL_WIDTH`
ACROSS, DOWN = 4, 5  # the way to its object's centroid, in widths
MAPS = 6
USUAL_WIDTH = 32

_WIDTHS = 32, 56, 96, 128, 160


def _convolution(inputs: int, outputs: int, side: int = 3, step: int = 1) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side, step, padding=(side - 1) // 2)
    if not layer.weight.is_meta:  # there it imports torch's compiler, which takes seconds
        nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    nn.init.zeros_(layer.bias)  # type: ignore[arg-type]
    return layer


class _Residual(nn.Module):
    def __init__(self, width: int):
        super().__init__()
        self.first, self.second = _convolution(width, width), _convolution(width, width)
        nn.init.zeros_(self.second.weight)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(self.first(x).relu_()).add_(x).relu_()


class ObjectNet(nn.Module):
    """From (B, 4, H, W) `band_components` to (B, 6, H, W) maps.

    It has no normalisation layer: the statistics of a batch of such different scenes are noise,
    and those of an image would differ between tiles.
    """

    cell = 32  # of the last stage, in pixels
    margin = 96  # around a window; pixels farther away have little effect

    def __init__(self) -> None:
        super().__init__()
        first = _WIDTHS[0]
        self.stem = nn.Sequential(
            _convolution(2 * COMPONENTS, first, 4, 2),
            nn.ReLU(inplace=True),
            _convolution(first, first),
            nn.ReLU(inplace=True),
        )
        self.down = nn.ModuleList(
            nn.Sequential(_convolution(fine, wide, 2, 2), nn.ReLU(inplace=True), _Residual(wide))
            for fine, wide in pairwise(_WIDTHS)
        )
        self.narrow = nn.ModuleList(_convolution(wide, fine, 1) for fine, wide in pairwise(_WIDTHS))
        last = nn.Sequential(_convolution(first, first), nn.ReLU(inplace=True))
        self.up = nn.ModuleList([last, *map(_Residual, _WIDTHS[1:-1])])
        self.head = nn.Conv2d(first, 4 * MAPS, 1)  # for the four pixels of a cell
        nn.init.zeros_(self.head.weight)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, x: Tensor) -> Tensor:
        height, width = x.shape[2:]
        x = F.pad(x, (0, -width % self.cell, 0, -height % self.cell), mode="replicate")
        x = torch.stack([*x.unbind(1), *_local_contrast(x).unbind(1)], dim=-1)  # channels last
        stages = [self.stem(x.permute(0, 3, 1, 2))]
        for stage in self.down:
            stages.append(stage(stages[-1]))
        x = stages.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            x = up(F.interpolate(narrow(x), scale_factor=2).add_(stages.pop()))
        # A pixel shuffle, which is twice as fast this way.
        maps = self.head(x).unflatten(1, (MAPS, 2, 2)).permute(0, 1, 4, 2, 5, 3)
        return maps.reshape(len(x), MAPS, 2 * x.size(2), -1)[..., :height, :width].float()

    @torch.no_grad()
    def predict(self, x: Tensor, window: int = 768) -> Tensor:
        """The (6, H, W) maps of (4, H, W), with probabilities for logits, window by window."""
        # Larger windows need fresh pages of memory each time, which costs more than the margins.
        weight, out = self.head.weight, x.new_empty(MAPS, *x.shape[1:])
        for top, left in product(range(0, x.size(1), window), range(0, x.size(2), window)):
            up, back = min(top, self.margin), min(left, self.margin)
            bottom, right = top + window, left + window
            part = x[:, top - up : bottom + self.margin, left - back : right + self.margin]
            maps = self(part[None].to(weight.device, weight.dtype))[0]
            out[:, top:bottom, left:right] = maps[:, up : up + window, back : back + window]
        out[:WIDTH].sigmoid_()
        return out


def _local_contrast(x: Tensor) -> Tensor:
    """Standardised within about 50 pixels, which shows crowns on a slope, and objects in shade."""

    def around(values: Tensor) -> Tensor:
        cells = F.avg_pool2d(F.avg_pool2d(values, 16), 3, 1, 1, count_include_pad=False)
        return F.interpolate(cells, scale_factor=16, mode="bilinear")

    detail = around(x).neg_().add_(x)
    return detail * around(detail.square().sum(dim=1, keepdim=True)).add_(1e-3).rsqrt_()
