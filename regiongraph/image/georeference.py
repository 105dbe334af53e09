"""`Georeference`: a grid of pixels, and where it lies on the map."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import rasterio.warp
from affine import Affine
from rasterio.crs import CRS

from ..utils.volumes import Spacing, face_areas
from .gcps import GroundControl


class Window(NamedTuple):
    """A part of a grid, in pixels from its top left corner."""

    column: int
    row: int
    width: int
    height: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return np.s_[self.row : self.row + self.height, self.column : self.column + self.width]

    def contains(self, xy: np.ndarray) -> np.ndarray:
        """(...) for (..., 2) pixel coordinates of the grid."""
        inside = (xy >= self[:2]) & (xy < np.add(self[:2], self[2:]))
        return np.asarray(inside.all(axis=-1))

    def moved(self, columns: int, rows: int) -> "Window":
        return self._replace(column=self.column + columns, row=self.row + rows)

    def shared_with(self, other: "Window") -> tuple[slice, slice]:
        """The rows and columns, from this window's own corner, that lie in `other`."""
        top, left = other.row - self.row, other.column - self.column
        return slice(max(top, 0), top + other.height), slice(max(left, 0), left + other.width)


@dataclass(frozen=True)
class Georeference:
    """With `control`, `transform` is only the affine that fits it best.

    A volume has the `shape` (D, H, W). It lies on no map, and may have a `spacing`.
    """

    shape: tuple[int, ...]
    crs: CRS | None = None
    transform: Affine = Affine.identity()  # noqa: RUF009 (immutable)
    control: GroundControl | None = None
    spacing: Spacing | None = None

    @staticmethod
    def by_control(
        shape: tuple[int, ...], crs: CRS | None, control: GroundControl
    ) -> "Georeference":
        xy = Georeference(shape).samples()
        fit = np.linalg.lstsq(np.c_[xy, np.ones(len(xy))], control.to_map(xy))[0]
        return Georeference(shape, crs, Affine(*fit.T.ravel().tolist()), control)

    @property
    def is_volume(self) -> bool:
        return len(self.shape) == 3

    @property
    def size(self) -> str:
        return "x".join(map(str, self.shape[::-1]))

    @property
    def faces(self) -> tuple[float, ...]:
        return face_areas(self.spacing, len(self.shape))

    @property
    def is_georeferenced(self) -> bool:
        return self.crs is not None or not self.transform.is_identity

    @property
    def sound(self) -> bool:
        """Whether a pixel has an area."""
        return bool(np.isfinite(self.transform[:6]).all()) and self.transform.determinant != 0

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.shape[1], self.shape[0])

    @property
    def bounds(self) -> np.ndarray:
        """The lowest x and y on the map, then the highest."""
        xy = self.to_map(self.samples())
        return np.r_[xy.min(axis=0), xy.max(axis=0)]

    def cropped(self, window: Window) -> "Georeference":
        return replace(
            self,
            shape=(window.height, window.width),
            transform=self.transform @ Affine.translation(window.column, window.row),
            control=self.control and self.control.shifted(window.column, window.row),
        )

    def samples(self) -> np.ndarray:
        """(81, 2) pixel coordinates, spread evenly over the grid, including its border."""
        steps = np.linspace(0, 1, 9)
        return np.stack(np.meshgrid(steps * self.shape[1], steps * self.shape[0]), -1).reshape(
            -1, 2
        )

    def to_map(self, xy: np.ndarray) -> np.ndarray:
        """(N, 2) pixel coordinates to map coordinates."""
        return self.control.to_map(xy) if self.control else np.column_stack(self.transform @ xy.T)

    def to_pixels(self, xy: np.ndarray) -> np.ndarray:
        """The inverse of `to_map`; with `control`, only near the grid."""
        pixels = rough = np.column_stack(~self.transform @ xy.T)
        for _ in range(20 if self.control else 0):  # GDAL's own inverse is a second, looser fit
            miss = rough - np.column_stack(~self.transform @ self.to_map(pixels).T)
            pixels = pixels + miss
            if (np.abs(miss) < 0.005).all():
                break
        return pixels

    def seen_from(self, other: "Georeference", xy: np.ndarray) -> np.ndarray:
        """(N, 2) pixel coordinates of this grid in those of `other`; NaN if they do not relate."""
        xy = self.to_map(xy)
        if self.crs and other.crs and self.crs != other.crs:
            try:
                xy = np.column_stack(rasterio.warp.transform(self.crs, other.crs, *xy.T))
            except Exception:  # rasterio keeps the classes of these errors private
                return np.full_like(xy, np.nan)
        return other.to_pixels(xy)

    def matches(self, other: "Georeference") -> bool:
        """The same grid, to 0.05 pixels. If either has no georeference, the same size."""
        if (
            self.shape != other.shape
            or self == other
            or not (self.is_georeferenced and other.is_georeferenced)
        ):
            return self.shape == other.shape
        xy = self.samples()
        return bool((np.abs(self.seen_from(other, xy) - xy) < 0.05).all())

    def check(self, name: str, wanted: "Georeference", other: str) -> None:
        """Refuse this grid, which is that of `name`, if it is not `wanted`, that of `other`."""
        if self.matches(wanted):
            return
        remedy = "give one value for each pixel, in the same orientation"
        if self.is_georeferenced and wanted.is_georeferenced:
            remedy = "resample both to one grid, for example with gdalwarp -r near"
        raise ValueError(f"{name} is {self}, but {other} is {wanted}; {remedy}")

    def profile(self) -> dict[str, Any]:
        """What `rasterio.open` needs to write a raster here."""
        height, width = self.shape
        where = self.control.profile() if self.control else {"transform": self.transform}
        crs = self.crs or (CRS() if self.control else None)
        return {"height": height, "width": width, "crs": crs, **where}

    def __str__(self) -> str:
        size = self.size
        if not self.is_georeferenced:
            return f"a volume of {size}" if self.is_volume else f"{size} without georeferencing"
        numbers = ", ".join(f"{value:.12g}" for value in self.transform[:6])
        return f"{size} in {crs_name(self.crs)} with transform ({numbers})"


def crs_name(crs: Any) -> str:
    """Short, unlike the WKT that a CRS without a code prints as."""
    if not crs:
        return "no CRS"
    crs = CRS.from_user_input(crs)
    return ":".join(crs.to_authority() or ()) or crs.to_proj4() or crs.to_wkt()
