"""Running a network over a scene in overlapping windows, and blending what it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from numbers import Integral

import torch
from torch import Tensor

from ...image.georeference import Window
from ...nn.segmentation_base import STRIDE

CROP = 512
_COLUMNS = 16  # columns of blocks that are processed together; windows at their side run twice


@dataclass(frozen=True)
class SlidingWindow:
    """Windows of `crop` pixels that overlap by a quarter, and blocks that partition the scene."""

    shape: tuple[int, ...]
    crop: int = CROP

    def __post_init__(self) -> None:
        if not (isinstance(self.crop, Integral) and self.crop >= 128 and self.crop % 128 == 0):
            raise ValueError(f"`crop` must be a multiple of 128 pixels, got {self.crop!r}")

    @property
    def step(self) -> int:
        return self.crop * 3 // 4

    def blocks(self, part: Window | None = None) -> list[Window]:
        """All, or those that make up a `part`, in an order that needs few windows at a time."""
        (height, width), step = self.shape, self.step
        spans = (part or Window(0, 0, width, height)).slices
        corners = product(*(range(span.start, span.stop, step) for span in spans))
        corners_in_order = sorted(corners, key=lambda at: (at[1] // (_COLUMNS * step), at))
        return [
            Window(x, y, min(step, width - x), min(step, height - y)) for y, x in corners_in_order
        ]

    def windows(self, block: Window) -> list[Window]:
        """Those that reach into a block."""
        rows = self._spans(self.shape[0], block.row, block.height)
        columns = self._spans(self.shape[1], block.column, block.width)
        return [Window(x, y, width, height) for y, height in rows for x, width in columns]

    def surrounding(self, block: Window) -> Window:
        """One window with the block in its middle, as far as the scene allows."""
        margin = -(-self.crop // 8 // STRIDE) * STRIDE
        left, top = max(block.column - margin, 0), max(block.row - margin, 0)
        right = min(block.column + block.width + margin, self.shape[1])
        bottom = min(block.row + block.height + margin, self.shape[0])
        return Window(left, top, right - left, bottom - top)

    def _spans(self, size: int, start: int, length: int) -> list[tuple[int, int]]:
        # The last window is moved inward to keep its full size, but stays on the network's grid.
        last = max(-((self.crop - size) // STRIDE) * STRIDE, 0)
        starts = (*range(0, last, self.step), last)
        near = (first for first in starts if start - self.crop < first < start + length)
        return [(first, min(self.crop, size - first)) for first in near]

    def blended(
        self, run: Callable[[Window], Tensor], part: Window | None = None
    ) -> Iterator[tuple[Window, Tensor]]:
        """Each block with the weighted mean of `run`'s (K, h, w) over the windows that hold it.

        A window's weight falls to 0 at its border, where it has the least context. This hides
        seams.
        """
        run = lru_cache(3 * (_COLUMNS + 2))(run)
        for block in self.blocks(part):
            total = weights = torch.zeros(0)
            for window in self.windows(block):
                values, weight = run(window), self._fade(window.height)[:, None]
                weight = weight * self._fade(window.width)
                if not total.numel():
                    total = torch.zeros(len(values), block.height, block.width)
                    weights = torch.zeros(block.height, block.width)
                here, there = block.shared_with(window), window.shared_with(block)
                total[(slice(None), *here)] += values[(slice(None), *there)] * weight[there]
                weights[here] += weight[there]
            yield block, total / weights

    def _fade(self, length: int) -> Tensor:
        centres = torch.arange(length) + 0.5
        inward = (torch.minimum(centres, length - centres) / (self.crop - self.step)).clamp(max=1)
        return (inward * torch.pi / 2).sin().square()
