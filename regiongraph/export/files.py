"""A graph, or several levels, to the file that a suffix names."""

import os
from collections.abc import Sequence

import numpy as np

from ..io.writers.rasters import write_picture, write_raster
from ..rag.accessors import optional_pixel_map, pixel_map_of
from ..rag.graph import RegionGraph
from ..rag.storage import save
from ..utils.atomic import check_spares, identities
from ..utils.formats import RASTER_OUTPUTS, level_names, output_suffix
from .plot import preview


def write_levels(levels: Sequence[RegionGraph], path: str | os.PathLike, simplify: float) -> None:
    """Write one graph, or several nested cuts of one hierarchy, as `rg.write` describes."""
    levels = sorted(levels, key=lambda level: -level.num_nodes)
    suffix, pixel_map = output_suffix(path), optional_pixel_map(levels[0])
    check_spares(path, identities(pixel_map.origin.files if pixel_map else ()))
    if suffix == ".rag":
        if len(levels) > 1:
            raise ValueError("a .rag file holds one graph; store the hierarchy with rg.save")
        save(levels[0], path)
    elif suffix == ".png":
        write_picture(path, preview(levels))
    elif suffix in RASTER_OUTPUTS:
        numbers = np.stack([pixel_map_of(level).label_array() + 1 for level in levels], axis=-1)
        names = level_names(len(levels)) if len(levels) > 1 else []
        georef = pixel_map_of(levels[0]).georef
        for coarse in levels[1:]:
            pixel_map_of(coarse).georef.check("one level", georef, "another")
        write_raster(path, numbers.view(np.uint32), georef, nodata=0, names=names)
    else:  # these import geopandas, which takes its time
        from ..io.writers.vectors import write_table
        from .attribute_table import to_dataframes
        from .polygons import of_one_type, to_geodataframes

        if suffix == ".csv":
            frames = to_dataframes(levels)
        else:
            frames = to_geodataframes(levels, simplify, to_be_projected=suffix == ".geojson")
            frames = frames if suffix == ".geojson" else of_one_type(frames)
        write_table(path, [[frame] for frame in frames], pixel_map.names if pixel_map else ())
