"""`Zones`: a label map, or a part of one, with its place on the map."""

from typing import NamedTuple

import numpy as np

from ..image.georeference import Georeference
from ..image.image import Origin
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph
from ..utils.volumes import check_flat


class Zones(NamedTuple):
    labels: np.ndarray
    georef: Georeference
    origin: Origin


def zones_of(graph: RegionGraph) -> Zones:
    pixel_map = pixel_map_of(graph)
    check_flat(pixel_map.georef.shape, "`zonal`", "add a volume with `with_feature`")
    return Zones(pixel_map.label_array(), pixel_map.georef, pixel_map.origin)
