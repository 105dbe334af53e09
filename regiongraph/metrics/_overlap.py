"""The table of overlaps between segments and reference objects, from which region scores follow."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True)
class Overlap:
    """One row for each segment and object that overlap, sorted by object.

    Attributes:
        segment, object: (K,) numbers from 0.
        area: (K,) the area that the two share.
        segment_area: (S,) whole segments, their unlabelled parts included.
        object_area: (R,) whole objects, the parts that no segment covers included.
        object_ids: (R,) what the reference calls them.
        pixel: the area of a pixel: 1 in a raster, 0 between polygons.
    """

    segment: np.ndarray
    object: np.ndarray
    area: np.ndarray
    segment_area: np.ndarray
    object_area: np.ndarray
    object_ids: np.ndarray
    pixel: float

    def __post_init__(self) -> None:
        if len(self.area) == 0:
            raise ValueError(
                "no segment meets a labelled object; check that both show the same place, that "
                "each has its CRS, and that the reference is not all 0, which means unlabelled"
            )
        missed = 1 - self.area.sum() / self.object_area.sum()
        if missed > 0.01:
            warnings.warn(
                f"{missed:.0%} of the labelled area lies in no segment and counts as missed; "
                "if the image has no data there, take that part out of the reference",
                stacklevel=2,
            )

    @property
    def labelled_area(self) -> np.ndarray:
        """(S,) the part of each segment that lies in some object."""
        return np.bincount(self.segment, self.area, len(self.segment_area))

    @property
    def covered_area(self) -> np.ndarray:
        """(R,) the part of each object that lies in some segment."""
        return np.bincount(self.object, self.area, len(self.object_area))


def of_rasters(segments: np.ndarray, reference: np.ma.MaskedArray) -> Overlap:
    """`segments` (H, W) counts from 0, with -1 for none. `reference` is masked where unlabelled."""
    labelled = ~np.ma.getmaskarray(reference)
    ids, objects = np.unique(reference.data[labelled], return_inverse=True)
    whole, under = np.bincount(segments[segments >= 0]).astype(float), segments[labelled]
    keys, area = np.unique((objects * len(whole) + under)[under >= 0], return_counts=True)
    object_, segment = np.divmod(keys, len(whole))
    sizes = np.bincount(objects).astype(float)
    return Overlap(segment, object_, area.astype(float), whole, sizes, ids, pixel=1)


def of_polygons(segments: "GeoSeries", reference: "GeoSeries") -> Overlap:
    """Exact areas. The reference ends at the segments' bounds, as it does at a raster's frame."""
    import shapely

    if segments.crs is not None and reference.crs is not None:
        reference = reference.to_crs(segments.crs).make_valid()
    west, south, east, north = segments.total_bounds
    reference = reference.intersection(shapely.box(west, south, east, north))
    if segments.crs is not None and segments.crs.is_geographic and max(-south, north) <= 90:
        # Square degrees shrink toward the poles; this projection keeps areas.
        local = f"+proj=laea +lat_0={(south + north) / 2} +lon_0={(west + east) / 2}"
        reference = reference.set_crs(segments.crs, allow_override=True)
        segments, reference = (
            shapes.to_crs(local).make_valid() for shapes in (segments, reference)
        )
    reference = reference[shapely.area(reference.values) > 0]
    parts, objects = np.asarray(segments.values), np.asarray(reference.values)
    object_, segment = shapely.STRtree(parts).query(objects, predicate="intersects")
    area = shapely.area(shapely.intersection(parts[segment], objects[object_]))
    rows = segment[area > 0], object_[area > 0], area[area > 0]
    return Overlap(*rows, shapely.area(parts), shapely.area(objects), reference.index.values, 0)
