"""Generated scenes, to try the library without any data."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from affine import Affine
from rasterio.crs import CRS
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from ..image.image import Image
from ..io.writers.rasters import write_picture

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

# Red, green, blue and near-infrared reflectance times 10,000.
_CROPS = [(450, 950, 400, 4200), (1700, 1450, 950, 2500), (1000, 1250, 600, 3300)]
_WATER = (250, 480, 800, 150)
_COVER = ("pasture", "bare soil", "crop", "water")


def farmland(seed: int = 0, size: int = 512, fields: int = 60) -> tuple[Image, np.ndarray]:
    """Noisy fields and a pond in four 16-bit bands, with the (H, W) map of the true objects."""
    return _farmland(np.random.default_rng(seed), size, fields)[:2]


def cover_points(seed: int, counts: Sequence[int], size: int = 512) -> list["GeoDataFrame"]:
    """For each count, so many random points in each class of `farmland`, named in `cover`."""
    from geopandas import GeoDataFrame, points_from_xy

    random, frames = np.random.default_rng(seed), []
    image, truth, kinds = _farmland(random, size, 60)
    cover = kinds[truth].ravel()
    for count in counts:
        at = np.ravel([random.choice(np.flatnonzero(cover == k), count) for k in np.unique(cover)])
        points = points_from_xy(*(image.transform @ (at % size + 0.5, at // size + 0.5)))
        columns = {"region": truth.ravel()[at] + 1, "cover": np.array(_COVER)[cover[at]]}
        frames.append(GeoDataFrame(columns, geometry=points, crs=image.crs))
    return frames


def _farmland(random: np.random.Generator, size: int, fields: int) -> tuple[Image, Any, Any]:
    """Also gives each object's place in `_COVER`."""
    points = np.moveaxis(np.indices((size, size)), 0, -1)
    truth = KDTree(random.uniform(0, size, (fields, 2))).query(points)[1]
    kinds = random.choice(len(_CROPS), fields)
    colours = np.array(_CROPS)[kinds] * random.uniform(0.75, 1.25, (fields, 4))
    pond = size / 9 > np.hypot(*((points - random.uniform(0.3, 0.7, 2) * size) * (1.5, 1)).T).T
    truth[pond] = fields
    pixels = gaussian_filter(np.vstack([colours, _WATER])[truth], (0.6, 0.6, 0))
    pixels *= 1 + gaussian_filter(random.normal(0, 0.15, (size, size, 1)), (1.5, 1.5, 0))
    pixels += random.normal(0, 25, pixels.shape)
    transform = Affine(2, 0, 500_000, 0, -2, 5_300_000)
    valid = np.ones((size, size), bool)
    image = Image(pixels.clip(0).astype(np.uint16), valid, CRS.from_epsg(32632), transform)
    return image, truth, np.append(kinds, len(_CROPS))


def write_farms(root: Path, size: int = 64, fields: int = 6) -> None:
    """A labelled dataset of 4 train and 2 val images, in red, green and blue."""
    for seed, split in enumerate(["train"] * 4 + ["val"] * 2):
        image, truth = farmland(seed, size, fields)
        rgb = (image.pixels[..., :3] / 10).clip(0, 255).astype(np.uint8)
        for kind, values in (("images", rgb), ("masks", truth.astype(np.uint16) + 1)):
            (root / split / kind).mkdir(parents=True, exist_ok=True)
            write_picture(root / split / kind / f"farm_{seed}.png", values)
