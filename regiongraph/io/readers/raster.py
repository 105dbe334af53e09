"""`Raster`: what every kind of source looks like once it is open, before any pixel is read."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...image.georeference import Georeference, Window

Reader = Callable[[list[int], Window], np.ndarray]


@dataclass(frozen=True)
class ScalingReader:
    """A `Reader` that can also give a window in fewer pixels, from a file's overviews."""

    scaled: Callable[[list[int], Window, tuple[int, int]], np.ndarray]

    def __call__(self, indexes: list[int], window: Window) -> np.ndarray:
        return self.scaled(indexes, window, (window.height, window.width))


@dataclass(frozen=True)
class Band:
    """The tags of one band.

    Attributes:
        colour: its role, such as "red", "nir" or "alpha".
        extra: whether it is read only if it is asked for.
        date: in a time series, with which `name` ends.
    """

    name: str = ""
    colour: str = ""
    nodata: float | None = None
    scale: float = 1
    offset: float = 0
    extra: bool = False
    date: str = ""

    @property
    def undated(self) -> str:
        return self.name.removesuffix(self.date).removesuffix("_") if self.date else self.name

    def on(self, date: str) -> "Band":
        return replace(self, name=f"{self.name}_{date}" if self.name else date, date=date)


@dataclass(frozen=True, eq=False)
class Raster:
    """A header, and the functions that read its values.

    Attributes:
        name: what messages call it.
        read: from bands, counted from 0, and a window to (H, W, K) values as they are stored.
        mask: the same to (H, W) booleans, False where a mask hides a pixel in any of those bands.
        palette: (entries, 4) bytes of red, green, blue and alpha, if the one band indexes them.
        picture: whether it is a display format, such as PNG, whose alpha is rarely another band.
        files: all that it is read from, sidecars included.
        unit: for a layer of a satellite product, what its scaled values are.
        cube: whether it is from xarray, whose readers bring all layers of a product.
        lossy: whether its compression changes values.
        paged: whether it is the first page of a TIFF that has more.
    """

    name: str
    georef: Georeference
    dtype: np.dtype
    bands: tuple[Band, ...]
    read: Reader
    mask: Reader | None = None
    palette: np.ndarray | None = None
    picture: bool = False
    files: tuple[str, ...] = ()
    unit: str = ""
    cube: bool = False
    lossy: bool = False
    paged: bool = False
