"""A graph, or several levels, to the file that a suffix names."""

import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..image.canvas import Canvas
from ..io.writers.rasters import write_picture, write_raster
from ..rag.accessors import optional_pixel_map, pixel_map_of
from ..rag.graph import RegionGraph
from ..rag.storage import save
from ..utils.atomic import check_spares, identities
from ..utils.formats import RASTER_OUTPUTS, check_volume_output, level_names, output_suffix
from .plot import preview
from .style import OutlineStyle


class LevelWriter:
    """Writes one graph, or nested cuts of one hierarchy, as `rg.write` describes.

    The polygons are traced once, for all files. They import geopandas, which takes its time.
    """

    def __init__(self, levels: Sequence[RegionGraph], style: OutlineStyle):
        self.levels, self.style = sorted(levels, key=lambda level: -level.num_nodes), style

    @cached_property
    def shapes(self) -> list[np.ndarray]:
        from .polygons import shapes_of

        return shapes_of(self.levels, self.style)

    def write(self, path: str | os.PathLike, background: np.ndarray | None = None) -> None:
        """`background` has the pixels of a picture, for a graph that has none."""
        levels, suffix = self.levels, output_suffix(path)
        pixel_map = optional_pixel_map(levels[0])
        check_spares(path, identities(pixel_map.origin.files if pixel_map else ()))
        if pixel_map and pixel_map.georef.is_volume:
            check_volume_output(path)
            self.style.check_for_volume()
        if suffix == ".rag":
            if len(levels) > 1:
                raise ValueError("a .rag file holds one graph; store the hierarchy with rg.save")
            save(levels[0], path)
        elif suffix == ".png":
            shapes = self.shapes if self.style else None
            write_picture(path, preview(levels, background=background, shapes=shapes))
        elif suffix in RASTER_OUTPUTS:
            numbers = np.stack([pixel_map_of(one).label_array() + 1 for one in levels], axis=-1)
            names = level_names(len(levels)) if len(levels) > 1 else []
            georef = pixel_map_of(levels[0]).georef
            for coarse in levels[1:]:
                pixel_map_of(coarse).georef.check("one level", georef, "another")
            write_raster(path, numbers.view(np.uint32), georef, nodata=0, names=names)
        else:
            from ..io.writers.vectors import write_table
            from .attribute_table import to_dataframes
            from .polygons import of_one_type, to_geodataframes

            if suffix == ".csv" and not (pixel_map and pixel_map.georef.crs):
                frames = to_dataframes(levels)  # which has no sizes, and so needs no polygons
            else:
                frames = to_geodataframes(levels, self.shapes, suffix == ".geojson")
                frames = frames if suffix in (".geojson", ".csv") else of_one_type(frames)
            names, canvas = [], None
            if pixel_map:
                names = list(pixel_map.names)
                canvas = Canvas.of(pixel_map.origin.files, pixel_map.georef, pixel_map.origin)
            write_table(path, [[frame] for frame in frames], names, canvas=canvas)
