"""Drawing an image for display, with region boundaries on top."""

from collections.abc import Sequence

import numpy as np

from ...image.georeference import Window
from ...image.image import Image, origin_of

BORDER_COLOUR = (255, 0, 255, 255)  # no crop, soil or roof has it, and ripe crops are yellow
_SIDE = 2560  # of the preview of a scene that arrives in windows, at most
PAGE_PIXELS, PAGE_SIDE = 5000**2, 16384  # beyond these, browsers are slow or refuse a canvas


class TooLargeToView(ValueError):
    """For one page of the viewer."""


def check_viewable(name: str, shape: Sequence[int]) -> None:
    height, width = shape[:2]
    if height * width > PAGE_PIXELS or max(height, width) > PAGE_SIDE:
        raise TooLargeToView(
            f"{name} ({width:,}x{height:,} pixels) is too large for one page: the limit is "
            f"{PAGE_PIXELS // 10**6} megapixels, and {PAGE_SIDE:,} pixels per side. Read a part "
            f"of the image, such as `window=(0, 0, {min(width, 2048)}, {min(height, 2048)})`; or "
            "use `rg.view` without a window, and pick one on its overview"
        )


class Subsampling:
    """Every n-th pixel of a scene, so that its preview is small."""

    def __init__(self, scene: Sequence[int]):
        self.step = -(-max(scene) // _SIDE)
        self.shape = tuple(-(-side // self.step) for side in scene)

    def of(self, window: Window) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Which of a window's pixels are taken, and their position in the preview."""
        taken = (slice(-part.start % self.step, None, self.step) for part in window.slices)
        shown = (slice(-(-p.start // self.step), -(-p.stop // self.step)) for p in window.slices)
        return tuple(taken), tuple(shown)

    def take(self, window: Window, image: Image, labels: np.ndarray) -> dict[str, np.ndarray]:
        """What the preview shows of a window's image, and of its (h, w, levels) labels."""
        taken = self.of(window)[0]
        bands, balanced = shown_bands(image.pixels, origin_of(image).rgb)
        return dict(
            pixels=image.pixels[taken][..., bands],
            balanced=np.array(balanced),
            valid=image.valid[taken],
            labels=labels[taken],
        )


def picture(
    pixels: np.ndarray,
    valid: np.ndarray,
    levels: Sequence[np.ndarray],
    rgb: Sequence[int] | None = None,
) -> np.ndarray:
    """(H, W, 4) bytes: the bands `rgb`, stretched, and transparent where they are not `valid`.

    `levels` have how much of each pixel the boundaries cover, from fine and faint to coarse.
    """
    rgba = np.zeros((*valid.shape, 4), np.uint8)
    if valid.any():
        bands, balanced = shown_bands(pixels, rgb)
        rgba[valid, :3] = stretch(pixels[..., bands][valid], balanced)
        rgba[valid, 3] = 255
    for left, lines in zip(range(len(levels), 0, -1), levels, strict=True):
        border = lines > 0
        weight = lines[border][:, None] * (1.0 if left == 1 else 0.8 / left)
        rgba[border] = (1 - weight) * rgba[border] + weight * np.array(BORDER_COLOUR)
    return rgba


def draw(lines: np.ndarray, polygons: np.ndarray, frame: Window, step: int = 1) -> np.ndarray:
    """Add outlines in pixel coordinates to (H, W) `lines`, where `border_pixels` would put them.

    Sides on the `frame` are left out. `lines` go from 0 to 1, and have every `step`-th pixel.
    """
    import shapely

    rings = shapely.get_rings(shapely.get_parts(polygons))
    xy = shapely.get_coordinates(shapely.segmentize(rings, step / 2))
    left, top, width, height = frame
    inside = ((xy > [left, top]) & (xy < [left + width, top + height])).all(axis=1)
    points = xy[inside] / step - 1  # a boundary is on the pixel before it
    for corner in ((0, 0), (0, 1), (1, 0), (1, 1)):
        pixel = np.floor(points) + corner
        cover = (1.4 * (1 - np.linalg.norm(pixel - points, axis=1))).clip(0, 1)
        at = pixel[:, ::-1].astype(np.intp).clip(0, np.array(lines.shape) - 1)
        np.maximum.at(lines, tuple(at.T), cover.astype(lines.dtype))
    return lines


def border_pixels(labels: np.ndarray) -> np.ndarray:
    """One pixel wide: those that differ from the next to the right or below."""
    border = np.zeros(labels.shape, bool)
    border[:, :-1] = labels[:, :-1] != labels[:, 1:]
    border[:-1] |= labels[:-1] != labels[1:]
    if labels.ndim == 3:
        border[..., :-1] |= labels[..., :-1] != labels[..., 1:]
    return border


def stretch(values: np.ndarray, balanced: bool, band: int | slice = slice(None)) -> np.ndarray:
    """Map (n, 3) values, or one `band` of them, to bytes, from the 2nd to the 98th percentile."""
    sample = values[:: max(1, len(values) // 250_000)].astype(np.float64)
    low, high = np.percentile(sample, [2, 98], axis=0)
    flat = high <= low  # nearly all one value: show the few others all the same
    low, high = np.where(flat, sample.min(axis=0), low), np.where(flat, sample.max(axis=0), high)
    if balanced:
        low[:], high[:] = low.min(), high.max()

    def scaled(x: np.ndarray, band: int | slice = slice(None)) -> np.ndarray:
        span = (high - low)[band]
        share = (x[:, band] - low[band]) / np.where(span > 0, span, 1)
        return np.where(span > 0, share, 0.5).clip(0, 1)

    # Sensor counts are linear and look dark; lift the median toward mid-grey.
    median = np.median(scaled(sample)).clip(0.01, 0.4)
    gamma = max(np.log(0.4) / np.log(median), 0.55)
    return (scaled(values, band) ** gamma * 255).round().astype(np.uint8)


def shown_bands(pixels: np.ndarray, rgb: Sequence[int] | None) -> tuple[list[int], bool]:
    """Three of them; and whether they are a photo's bytes, which are colour-balanced already."""
    balanced = pixels.dtype == np.uint8 and (rgb is not None or pixels.shape[-1] == 3)
    return list(rgb or _usual_bands(pixels.shape[-1])), balanced


def _usual_bands(count: int) -> list[int]:
    if count < 3:
        return [0, count - 1, count - 1]
    if count > 16:  # the first bands of a spectrometer are nearly the same
        return [count // 2, count // 4, count // 10]
    return [0, 1, 2]
