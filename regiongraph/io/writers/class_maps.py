"""A map of classes as a GeoTIFF and as a picture, both made a block at a time."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import PIL.Image
import rasterio.features
from affine import Affine
from PIL import ImageDraw, ImageFont

from ...image.georeference import Georeference, Window
from ...image.image import Image
from ...image.legend import Legend
from .preview import Subsampling, border_pixels, stretch
from .rasters import Bands, in_blocks

_TINT, _TINT_WITH_LEGEND = 0.45, 0.75


@contextmanager
def class_raster(
    path: str | os.PathLike, georef: Georeference, legend: Legend
) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Yields a function that writes a window of legend indices, which are -1 for nodata."""
    with in_blocks(path, georef, class_band(legend)) as write:
        yield lambda window, classes: write(window, class_values(legend, classes)[None])


def class_band(legend: Legend) -> Bands:
    return Bands(legend.dtype, legend.nodata, legend=legend)


def class_values(legend: Legend, classes: np.ndarray) -> np.ndarray:
    return np.array([*legend.values, legend.nodata], legend.dtype)[classes]


def names_in(path: str | os.PathLike) -> dict[int, str]:
    """The name of each value, in a file of `class_raster`."""
    with warnings.catch_warnings(action="ignore"), rasterio.open(path) as file:
        tags = ((key.removeprefix("CLASS_"), name) for key, name in file.tags(1).items())
        return {int(value): name for value, name in tags if value.isdecimal()}


class Preview:
    """The image tinted by its classes. A large scene is subsampled."""

    def __init__(self, shape: tuple[int, ...], legend: Legend, with_legend: bool = False):
        self.thinning, self.legend, self.balanced = Subsampling(shape), legend, False
        self.with_legend = with_legend
        self.pixels = np.zeros((*self.thinning.shape, 3), np.float32)
        self.classes = np.zeros(self.thinning.shape, np.int16)

    def add(self, window: Window, classes: np.ndarray, image: Image) -> None:
        self.add_thinned(window, self.thinning.take(window, image, classes[..., None]))

    def add_thinned(self, window: Window, part: Mapping[str, np.ndarray]) -> None:
        """`part` is from `Subsampling.take`."""
        shown, self.balanced = self.thinning.of(window)[1], bool(part["balanced"])
        self.pixels[shown] = np.where(part["valid"][..., None], part["pixels"], 0)
        self.classes[shown] = part["labels"][..., 0]

    def follow(self, polygons: np.ndarray, classes: np.ndarray) -> None:
        """Show these polygons, in pixel coordinates, where there is data."""
        if len(polygons):
            step, valid = self.thinning.step, self.classes >= 0
            grid = Affine.translation(*[(1 - step) / 2] * 2) @ Affine.scale(step)
            pairs = zip(polygons, classes.tolist(), strict=True)
            rasterio.features.rasterize(pairs, out=self.classes, transform=grid)
            self.classes[~valid] = -1

    def rgba(self) -> np.ndarray:
        valid, rgba = self.classes >= 0, np.zeros((*self.classes.shape, 4), np.uint8)
        if valid.any():
            under, share = stretch(self.pixels[valid], self.balanced), _TINT
            if self.with_legend:  # the colours must match it, so the image only shades them
                under, share = under.mean(axis=1, keepdims=True), _TINT_WITH_LEGEND
            tint = np.where(border_pixels(self.classes)[valid], 1, share)[:, None].astype("f4")
            rgba[valid, :3] = (1 - tint) * under + tint * self.legend.rgb[self.classes[valid]]
            rgba[valid, 3] = 255
        return _beside_legend(rgba, self.legend) if self.with_legend else rgba


def _beside_legend(rgba: np.ndarray, legend: Legend) -> np.ndarray:
    """On a white strip at the right, in as many columns as it needs."""
    from matplotlib import get_data_path  # its font has far more letters than Pillow's

    size = min(max(len(rgba) // 40, 12), 36)
    font = ImageFont.truetype(os.path.join(get_data_path(), "fonts/ttf/DejaVuSans.ttf"), size)
    labels = [" ".join(name.split()) for name in legend.names]
    labels = [label if len(label) <= 40 else f"{label[:39]}…" for label in labels]
    line, width = size * 5 // 3, 3 * size + int(max(map(font.getlength, labels)))
    height = max(len(rgba), min(len(labels), 24) * line + size)
    rows = (height - size) // line
    strip = PIL.Image.new("RGBA", (width * -(-len(labels) // rows) + size // 2, height), "white")
    pen = ImageDraw.Draw(strip)
    for i, (label, colour) in enumerate(zip(labels, legend.colours, strict=True)):
        x, y = i // rows * width + size, i % rows * line + size
        pen.rectangle((x, y, x + size, y + size), colour, "#404040")
        pen.text((x + size * 3 // 2, y + size // 2), label, "black", font, "lm")
    return np.hstack([np.pad(rgba, ((0, height - len(rgba)), (0, 0), (0, 0))), np.asarray(strip)])
