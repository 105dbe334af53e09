"""The output formats by suffix. Imports nothing heavy, so that a wrong name fails at once."""

import os
from pathlib import Path

VECTOR_DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON", ".fgb": "FlatGeobuf"}
VECTOR_INPUTS = (*VECTOR_DRIVERS, ".shp", ".json")
RASTER_SUFFIXES = (".tif", ".tiff")
SUFFIXES = (*VECTOR_DRIVERS, *RASTER_SUFFIXES, ".png", ".rag")


def output_suffix(path: str | os.PathLike, suffixes: tuple[str, ...] = SUFFIXES) -> str:
    """The lower-case suffix of `path`, which must be one that can be written."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        raise ValueError(f"cannot tell the format of {path}; end it in {', '.join(suffixes)}")
    return suffix
