"""Reading labels, from a raster or from polygons, and bringing polygons onto a grid."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio.features
from affine import Affine
from rasterio.crs import CRS
from rasterio.enums import ColorInterp

from .formats import VECTOR_INPUTS
from .image import Image, to_numpy
from .read import opened

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True, eq=False)
class Labels:
    """(H, W) integer `ids`, masked where there is no data.

    In a colour raster an id is the number 0xRRGGBB. `palette` gives that number for each index.
    """

    ids: np.ma.MaskedArray
    crs: CRS | None = None
    transform: Affine = Affine.identity()  # noqa: RUF009 (immutable)
    coloured: bool = False
    palette: np.ndarray | None = None

    def in_colour(self) -> "Labels":
        """With the indices of a palette replaced by their colours."""
        if self.palette is None:
            return self
        colours = np.ma.array(self.palette.take(self.ids.data, mode="clip"), mask=self.ids.mask)
        return replace(self, ids=colours, coloured=True, palette=None)

    def without(self, values: Iterable[int | str]) -> "Labels":
        """With some ids, or some colours written as "#RRGGBB", masked too."""
        hidden = np.ma.getmaskarray(self.ids).copy()
        for value in values:
            colour = str(value).startswith("#")
            try:
                number = int(str(value).removeprefix("#"), 16 if colour else 10)
            except ValueError:
                raise ValueError(f"cannot ignore {value!r}; give a number or '#RRGGBB'") from None
            if colour and not self.in_colour().coloured:
                raise ValueError(f"cannot ignore {value}: these labels are numbers, not colours")
            hidden |= (self.in_colour() if colour else self).ids.data == number
        return replace(self, ids=np.ma.array(self.ids.data, mask=hidden))

    def check_grid(self, name: str, shape: tuple[int, ...], transform: Affine, other: str) -> None:
        """Refuse another grid. Where either is not georeferenced, only the size counts."""
        placed = not self.transform.is_identity and not transform.is_identity
        shifted = placed and not (~transform @ self.transform).almost_equals(
            Affine.identity(), 0.01
        )
        if self.ids.shape != shape or shifted:
            height, width = self.ids.shape
            raise ValueError(
                f"{name} is {width}x{height} with transform {self.transform[:6]}, but {other} is "
                f"{shape[1]}x{shape[0]} with {transform[:6]}; resample the labels to that grid"
            )


def read_raster(source: Any) -> Labels:
    """Labels from a raster's path, an `Image`, an array or a tensor."""
    if isinstance(source, Image):
        bands = np.ma.array(source.pixels)
        bands[~source.valid] = np.ma.masked
        return _from_bands(bands, "the image", source.crs, source.transform)
    if not isinstance(source, str | os.PathLike):
        ids = source if np.ma.isMaskedArray(source) else np.ma.array(to_numpy(source))
        if ids.ndim not in (2, 3):
            raise ValueError(f"labels need the shape (H, W), got {ids.shape}")
        return _from_bands(np.ma.atleast_3d(ids), "the array", None, Affine.identity())
    with opened(source) as file:
        bands = file.read(masked=True).transpose(1, 2, 0)
        labels = _from_bands(bands, str(source), file.crs, file.transform)
        if file.colorinterp[0] != ColorInterp.palette:
            return labels
        colours = file.colormap(1)
        return replace(labels, palette=_packed(np.array([colours[i] for i in sorted(colours)])))


def read_stack(path: str | os.PathLike) -> list[Labels]:
    """The label maps in a MATLAB file of BSDS500: its `groundTruth`, or its `segs`."""
    from scipy.io import loadmat

    try:
        file = loadmat(os.fspath(path), appendmat=False)
        if "segs" in file:
            return [read_raster(cell) for cell in file["segs"].ravel()]
        return [read_raster(cell["Segmentation"][0, 0]) for cell in file["groundTruth"].ravel()]
    except Exception as error:  # scipy raises half a dozen kinds
        raise ValueError(
            f"cannot read {path} ({error!r}); a .mat file needs the cell `groundTruth` or `segs` "
            "of BSDS500, so save other labels as a TIFF or PNG"
        ) from error


def is_polygons(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in VECTOR_INPUTS
    return hasattr(source, "geometry")


def read_polygons(source: Any, column: str | None = None) -> "GeoSeries":
    """Valid polygons from a file or a GeoDataFrame, indexed by row from 1, or by `column`."""
    import geopandas

    frame, name = source, "the table"
    if isinstance(source, str | os.PathLike):
        if not os.path.exists(source):
            raise FileNotFoundError(f"{source} does not exist; check the path")
        try:
            frame, name = geopandas.read_file(source), str(source)
        except RuntimeError as error:
            raise ValueError(f"cannot read {source} as polygons ({error}); is it whole?") from error
    if not hasattr(frame, "geometry"):
        raise ValueError(f"{name} has no geometry; give a layer of polygons")
    index = np.arange(1, len(frame) + 1)
    if column is not None:
        whole = list(frame.select_dtypes("integer"))
        if column not in whole:
            raise ValueError(f"{name} has no column {column!r} of whole numbers, only {whole}")
        index = frame[column].to_numpy()
    shapes = frame.geometry.set_axis(index).make_valid(method="structure", keep_collapsed=False)
    shapes = shapes[shapes.geom_type.str.endswith(("Polygon", "Collection"), na=False)]
    if shapes.is_empty.all():
        raise ValueError(f"{name} holds no polygon; points and lines have no area to compare")
    return shapes[~shapes.is_empty]


def burn(shapes: "GeoSeries", like: Labels) -> Labels:
    """Each pixel gets the index of the polygon at its centre; of several, the smallest."""
    import shapely

    if shapes.crs is not None and like.crs is not None:
        shapes = shapes.to_crs(like.crs.to_wkt())
    order = np.argsort(-shapely.area(shapes.values), kind="stable")
    rows = rasterio.features.rasterize(
        zip(shapes.values[order], order.tolist(), strict=True),
        like.ids.shape,
        fill=-1,
        transform=like.transform,
        dtype="int32",
    )
    ids = np.ma.array(shapes.index.to_numpy()[rows], mask=rows < 0)
    return Labels(ids, like.crs, like.transform)


def _from_bands(bands: np.ma.MaskedArray, name: str, crs: CRS | None, transform: Affine) -> Labels:
    values, count, mask = bands.data, bands.shape[-1], np.ma.getmaskarray(bands)
    hidden: Any = mask[..., 0] if count == 1 else mask[..., :3].all(axis=-1)
    if count in (3, 4) and values.dtype == np.uint8:
        ids = _packed(values)
        if ids.size > 10_000 and (ids[:, 1:] == ids[:, :-1])[~hidden[:, 1:]].mean() < 0.5:
            raise ValueError(f"{name} looks like a picture, not like labels; give a raster of ids")
        if (values[..., :3] == values[..., :1]).all():  # grey ids, saved as RGB
            return Labels(np.ma.array(values[..., 0], mask=hidden), crs, transform)
        return Labels(np.ma.array(ids, mask=hidden), crs, transform, coloured=True)
    if count != 1:
        raise ValueError(f"{name} has {count} bands; a label raster has one band of ids")
    ids = values[..., 0]
    if ids.dtype.kind not in "biuf":
        raise TypeError(f"labels must be integers, got {ids.dtype}")
    if not np.can_cast(ids.dtype, np.int64):  # GIS tools often write whole numbers as floats
        hidden = hidden | np.isnan(ids)
        ids = np.where(hidden, 0, ids)
        if (np.abs(ids) >= 2**63).any() or (ids % 1).any():
            raise ValueError(f"labels must be whole numbers below 2^63, unlike these {ids.dtype}")
        ids = ids.astype(np.int64)
    return Labels(np.ma.array(ids, mask=hidden), crs, transform)


def _packed(colours: np.ndarray) -> np.ndarray:
    return colours[..., :3].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
