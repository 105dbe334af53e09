"""Reading labels, from a raster or from polygons."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...image.georeference import Georeference
from ...image.image import Image, georeference_of, is_volume, origin_of, window_in
from ...image.types import ImageLike
from ...utils import paths
from ...utils.formats import RASTER_OUTPUTS, level_names
from ...utils.virtual_files import local
from ..readers.npy_mat import variables
from ..readers.volumes import name_of, read_like
from ..scene import Scene, open_scene
from .blending import unblended
from .polygons import rasterise

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True, eq=False)
class Labels:
    """(H, W) integer `ids`, masked where there is no data.

    In a colour raster an id is the number 0xRRGGBB. `palette` gives that number for each index.
    """

    ids: np.ma.MaskedArray
    georef: Georeference
    coloured: bool = False
    palette: np.ndarray | None = None
    files: tuple[str, ...] = ()

    def in_colour(self) -> "Labels":
        """With the indices of a palette replaced by their colours."""
        if self.palette is None:
            return self
        colours = np.ma.array(self.palette.take(self.ids.data, mode="clip"), mask=self.ids.mask)
        return replace(self, ids=colours, coloured=True, palette=None)

    def numbers(self) -> np.ndarray:
        """(H, W) int64, and -1 where masked or negative."""
        return np.where(self.ids.mask, -1, self.ids.data.astype(np.int64)).clip(min=-1)

    def without(self, values: Iterable[int | str]) -> "Labels":
        """With some ids, or some colours written as "#RRGGBB", masked too."""
        hidden = np.ma.getmaskarray(self.ids).copy()
        for value in values:
            colour = str(value).startswith("#")
            try:
                number = int(str(value).removeprefix("#"), 16 if colour else 10)
            except ValueError:
                raise ValueError(
                    f"cannot ignore {value!r}; `ignore` takes a number or '#RRGGBB'"
                ) from None
            if colour and not self.in_colour().coloured:
                raise ValueError(
                    f"cannot ignore {value}: these labels are numbers, not colours; give `ignore` "
                    "a number"
                )
            hidden |= (self.in_colour() if colour else self).ids.data == number
        return replace(self, ids=np.ma.array(self.ids.data, mask=hidden))


def read_raster(
    source: ImageLike, like: Image | None = None, band: int | None = None, is_truth: bool = False
) -> Labels:
    """Labels from anything that `rg.read` takes, which must lie on the grid of the image `like`.

    With `is_truth`, they are a ground truth, whose compression or smooth resizing is undone.
    """
    if like is not None and is_volume(like):
        return _of_volume(read_like(source, like.valid.shape), name_of(source))
    with open_scene(source, band) as scene:
        name = scene.name if scene.files else "the label map"
        window = window_in(like, scene.whole, name) if like else scene.window
        values, valid = scene.stored(window)
    if is_truth or scene.decoders[0].raster.lossy:
        values = restored(values, valid, scene, name)
    ids, coloured = _ids(values, valid, name)
    palette = scene.decoders[0].raster.palette
    palette = None if palette is None else _packed(palette)
    return Labels(ids, scene.whole.cropped(window), coloured, palette, scene.files)


def read_volumes(source: ImageLike) -> list[Labels]:
    """`read_rasters` for a label volume."""
    volume = read_like(source, None)
    if list(volume.names) != level_names(len(volume.names)):
        return [_of_volume(volume, name_of(source))]
    levels = np.moveaxis(volume.pixels, -1, 0)
    return [_of_volume(replace(volume, pixels=level), name_of(source)) for level in levels]


def _of_volume(volume: Image, name: str) -> Labels:
    ids, coloured = _ids(volume.pixels, volume.valid, name)
    return Labels(ids, georeference_of(volume), coloured, files=origin_of(volume).files)


def restored(values: np.ndarray, valid: np.ndarray, scene: Scene, name: str) -> np.ndarray:
    """The (H, W, C) values of a mask from before JPEG or smooth resizing, with a warning."""
    raster = scene.decoders[0].raster
    if values.dtype != np.uint8 or values.shape[-1] not in (1, 3) or raster.palette is not None:
        return values
    cause = "JPEG compression" if raster.lossy else "smooth resizing or JPEG compression"
    remedy = "save masks as PNG, and resize them by nearest neighbour"
    if found := unblended(values, valid, raster.lossy):
        grey = (found.classes == found.classes[:, :1]).all()
        kept = sorted(found.classes[:, 0].tolist() if grey else _packed(found.classes).tolist())
        listed = ", ".join(str(one) if grey else f"#{one:06X}" for one in kept)
        warnings.warn(
            f"{name} has {found.before:,} values, most of them blended by {cause}, so each pixel "
            f"is taken as the nearest of {listed}; for exact labels, {remedy}",
            stacklevel=2,
        )
        return found.values
    if raster.lossy:
        warnings.warn(
            f"{name} has {cause}, which may have changed its labels; {remedy}", stacklevel=2
        )
    return values


def read_rasters(source: Any, is_truth: bool = False) -> list[Labels]:
    """Each label map in a file: BSDS500's `groundTruth` or `segs`, the levels that `rg.write`
    puts in a GeoTIFF's bands, or else the only one."""
    if paths.suffix(source) == ".mat" and paths.exists(source) and not paths.split(source)[1]:
        with local(source) as file:
            kinds = {name: kind for name, (_, kind) in (variables(file) or {}).items()}
            if "cell" in (kinds.get("segs"), kinds.get("groundTruth")):
                return _read_bsds(file)
    if paths.suffix(source) in RASTER_OUTPUTS:
        with open_scene(source) as scene:
            names = [band.name for band in scene.bands]
        if names == level_names(len(names)):
            return [read_raster(source, band=i + 1) for i in range(len(names))]
    return [read_raster(source, is_truth=is_truth)]


def from_polygons(shapes: "GeoSeries", georef: Georeference) -> Labels:
    """Each pixel gets the index of its polygon."""
    rows = rasterise(shapes, georef)
    return Labels(np.ma.array(shapes.index.to_numpy()[rows], mask=rows < 0), georef)


def _read_bsds(path: str) -> list[Labels]:
    from scipy.io import loadmat

    try:
        file = loadmat(path, appendmat=False)
        if "segs" in file:
            return [read_raster(cell) for cell in file["segs"].ravel()]
        return [read_raster(cell["Segmentation"][0, 0]) for cell in file["groundTruth"].ravel()]
    except Exception as error:  # scipy raises half a dozen kinds
        raise ValueError(
            f"cannot read {path} as a file of BSDS500 ({error!r}); check that it is complete"
        ) from error


def _ids(values: np.ndarray, valid: np.ndarray, name: str) -> tuple[np.ma.MaskedArray, bool]:
    """From (H, W, C) values; and whether they are colours."""
    count, hidden = values.shape[-1], ~valid
    if count in (3, 4) and values.dtype == np.uint8:
        ids = _packed(values)
        if ids.size > 10_000 and (ids[:, 1:] == ids[:, :-1])[valid[:, 1:]].mean() < 0.5:
            raise ValueError(f"{name} looks like a picture, not like labels; give a raster of ids")
        grey = (values[..., :3] == values[..., :1]).all()  # ids, saved as RGB
        return np.ma.array(values[..., 0] if grey else ids, mask=hidden), not grey
    if count != 1:
        raise ValueError(f"{name} has {count} bands; a label raster has one band of ids")
    ids = values[..., 0]
    if ids.dtype.kind not in "biuf":
        raise TypeError(f"labels must be integers, got {ids.dtype}")
    if ids.dtype == np.uint64 and ids.max() < 2**63:
        ids = ids.view(np.int64)
    if not np.can_cast(ids.dtype, np.int64):  # GIS tools often write whole numbers as floats
        hidden = hidden | np.isnan(ids)
        ids = np.where(hidden, 0, ids)
        if (np.abs(ids) >= 2**63).any() or (ids % 1).any():
            raise ValueError(
                f"labels must be whole numbers below 2^63, but these {ids.dtype} values are not"
            )
        ids = ids.astype(np.int64)
    return np.ma.array(ids, mask=hidden), False


def _packed(colours: np.ndarray) -> np.ndarray:
    return colours[..., :3].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
