"""The table of overlaps between segments and ground-truth objects, for the region scores."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..io.annotations.polygons import to_crs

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
        object_ids: (R,) their ids in the ground truth.
        pixel: the area of a pixel: 1 in a raster, 0 between polygons.
    """

    segment: np.ndarray
    object: np.ndarray
    area: np.ndarray
    segment_area: np.ndarray
    object_area: np.ndarray
    object_ids: np.ndarray
    pixel: float

    def check(self, may_be_empty: bool = False) -> "Overlap":
        """Raise an error if nothing overlaps, and warn if objects lie outside the segments."""
        if not len(self.object_area if may_be_empty else self.area):
            raise ValueError(
                "no segment overlaps a labelled object; check that both inputs show the same area, "
                "that each has its CRS, and that the ground truth is not all 0, which means "
                "unlabelled"
            )
        missed = 1 - self.area.sum() / self.object_area.sum()
        if missed > 0.01:
            warnings.warn(
                f"{missed:.0%} of the labelled area lies in no segment and counts as missed; if "
                "the image has no data there, remove that part from the ground truth",
                stacklevel=2,
            )
        return self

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
    """Exact areas. The ground truth is clipped to the segments' bounds, as to a raster's."""
    import shapely

    from ..image import reproject

    crs, parts, bounds = segments.crs, segments.to_numpy(), segments.total_bounds
    degrees = crs is not None and reproject.in_degrees(crs)
    if degrees and bounds[2] - bounds[0] > 180:  # perhaps on both sides of the antimeridian
        turned = reproject.onto(parts, crs, crs, np.array([0, -90, 360, 90]))
        if np.ptp(shapely.total_bounds(turned)[::2]) < 180:
            parts, bounds = turned, shapely.total_bounds(turned)
    objects = reproject.polygonal(
        shapely.intersection(to_crs(reference, crs, bounds), shapely.box(*bounds))
    )
    if degrees:
        parts, objects = (reproject.with_true_areas(shapes, crs) for shapes in (parts, objects))
    ids, objects = (
        values[shapely.area(objects) > 0] for values in (reference.index.values, objects)
    )
    object_, segment = shapely.STRtree(parts).query(objects, predicate="intersects")
    area = shapely.area(shapely.intersection(parts[segment], objects[object_]))
    rows = segment[area > 0], object_[area > 0], area[area > 0]
    return Overlap(*rows, shapely.area(parts), shapely.area(objects), ids, 0)
