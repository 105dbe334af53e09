"""Reading the inputs of the metrics: files, folders, arrays, polygons and graphs."""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ..image.canvas import Canvas
from ..image.image import is_volume
from ..image.types import LabelsLike
from ..io.annotations.drawn import is_drawn
from ..io.annotations.masks import Labels, from_polygons, read_rasters, read_volumes
from ..io.annotations.matching import Ignore, several, unlabelled
from ..io.annotations.polygons import check_some, is_polygons, read_objects, read_polygons
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..rag.storage import load
from ..utils.paths import is_path, is_rag, split
from ..utils.report import warn
from ..utils.urls import public
from ..utils.volumes import not_for_volumes

SegmentsLike: TypeAlias = LabelsLike | RegionGraph | Hierarchy
ReferenceLike: TypeAlias = SegmentsLike | Sequence[SegmentsLike]


def read_segments(
    source: SegmentsLike,
    level: int | None = None,
    column: str | None = None,
    references: Any = (),
    volume: bool = False,
) -> Any:
    """`Labels`, or polygons as a GeoSeries.

    Those of an annotation tool are in pixels, and take their place from a raster in `references`.
    """
    on = None
    if is_drawn(source):
        rasters = [one for one in references if not is_polygons(one)]
        on = canvas_for(source, _read(rasters[0], None, None, False)[0] if rasters else None)
    segmentations = _read(source, column, on, False, volume)
    if level is None and len(segmentations) > 1:
        raise ValueError(
            f"{public(source)} holds {len(segmentations)} segmentations; choose one with `level`"
        )
    if level is not None and not 1 <= level <= len(segmentations):
        raise ValueError(f"`level` must be from 1 to {len(segmentations)}, got {level}")
    return segmentations[(level or 1) - 1]


def canvas_for(source: object, segments: Any) -> Canvas:
    """What tells an annotation tool's file which of its images these segments are of."""
    name = os.path.basename(public(split(source)[0])) if is_path(source) else ""
    return Canvas(name, segments.georef if isinstance(segments, Labels) else None)


def read_references(source: ReferenceLike, ignore: Ignore, on: Canvas) -> list[Any]:
    """One `Labels` or GeoSeries for each ground truth, without the unlabelled parts."""
    references = []
    for item in several(source):
        for part in _read(item, None, on, True, bool(on.georef and on.georef.is_volume)):
            if isinstance(part, Labels) and not isinstance(item, RegionGraph):
                part = unlabelled(part, ignore)
            references.append(part)
    return references


def read_objects_of(source: ReferenceLike, ignore: Ignore, on: Canvas, pieces: bool) -> list[Any]:
    """As `read_references`. With `pieces`, each connected part of a label is an object."""
    references = read_references(source, ignore, on)
    if pieces:
        return list(map(_in_pieces, references))
    for reference in filter(_is_binary, references):
        if (count := _in_pieces(reference).ids.max()) > 1:
            warn(
                f"the ground truth has one value in {count:,} separate pieces, which count as one "
                "object; to take each piece as an object, add `pieces=True`"
            )
    return references


def _is_binary(reference: Any) -> bool:
    ids = reference.ids if isinstance(reference, Labels) else None
    return bool(ids is not None and ids.count() and ids.min() == ids.max())


def _in_pieces(reference: Any) -> Any:
    """Pixels that touch at a corner are one piece, so that a thin diagonal part stays whole."""
    if not isinstance(reference, Labels):
        parts = reference.explode(ignore_index=True).rename(reference.name)
        return parts.set_axis(parts.index + 1)
    from skimage.measure import label

    ids = label(numbered(reference)[0], background=-1, connectivity=reference.ids.ndim)
    return Labels(np.ma.masked_equal(ids, 0), reference.georef, files=reference.files)


def on_one_grid(segments: Any, reference: Any) -> tuple[Labels, Labels]:
    """Both as rasters, of which at least one must be a raster already."""
    if not isinstance(segments, Labels):
        segments = from_polygons(segments, reference.georef)
    elif not isinstance(reference, Labels):
        reference = from_polygons(reference, segments.georef)
    reference.georef.check("the ground truth", segments.georef, "the result")
    return segments, reference


def numbered(segments: Labels) -> tuple[np.ndarray, np.ndarray]:
    """(H, W) numbers from 0 with -1 for no data, and the id of each number."""
    numbers, inside = np.full(segments.ids.shape, -1), ~np.ma.getmaskarray(segments.ids)
    ids, numbers[inside] = np.unique(segments.ids.data[inside], return_inverse=True)
    return numbers, ids


def _read(
    source: SegmentsLike,
    column: str | None,
    on: Canvas | None,
    is_truth: bool,
    volume: bool = False,
) -> list[Any]:
    item = load(source) if is_rag(source) else source
    if isinstance(item, Hierarchy):
        if item is source and "recipe" not in item.graph:
            raise ValueError(
                "a hierarchy has many levels; score one cut() of it, or all of them with "
                "rg.metrics.levels"
            )
        # The level of a file may need merging, which is above this folder; see the import contract.
        from ..api.levels import stored_level

        item = stored_level(item)
    if isinstance(item, RegionGraph):  # numbered from 1, as in its label raster
        ids = np.ma.masked_equal(pixel_map_of(item).label_array() + 1, 0)
        return [Labels(ids, item.grid.georef)]
    if volume or is_volume(item):
        if is_polygons(item):
            raise not_for_volumes("a file of polygons", "give a label volume")
        return read_volumes(item)
    if not is_polygons(item):
        return read_rasters(item, is_truth)
    shapes = read_polygons(item, column, on) if column else read_objects(item, on)
    if not len(shapes) and on and on.georef and is_drawn(item):  # an image without objects
        return [Labels(np.ma.masked_all(on.georef.shape, np.int64), on.georef)]
    check_some(shapes)
    return [shapes]
