"""The formats by suffix. Imports nothing heavy, so that a wrong name fails at once."""

import os
from pathlib import Path

from .volumes import not_for_volumes

POLYGON_OUTPUTS = (".gpkg", ".shp", ".geojson", ".fgb", ".parquet", ".geoparquet", ".json")
RASTER_OUTPUTS = (".tif", ".tiff")
CLASS_OUTPUTS = (*POLYGON_OUTPUTS, ".csv", *RASTER_OUTPUTS, ".png")
TREE_OUTPUTS = (".rag", ".html")  # these hold a full hierarchy
OUTPUTS = (*CLASS_OUTPUTS, *TREE_OUTPUTS)
UCM_OUTPUTS = (".ucm.tif", ".ucm.tiff")  # the contour map, which no cut can give
SEGMENT_OUTPUTS = (*OUTPUTS, *UCM_OUTPUTS)

PAIRS = (".geojson", ".json")
# What counts in a folder, where a table or an archive is more often something else.
POLYGON_INPUTS = (*POLYGON_OUTPUTS, ".kml", ".gml", ".zip", ".kmz", ".tab", ".mif")
ARCHIVES = (".zip", ".kmz", ".shz", ".tar", ".tgz", ".gz")
VECTOR_INPUTS = (
    *POLYGON_INPUTS,
    *ARCHIVES,
    *(".gdb", ".sqlite", ".db", ".spatialite", ".csv", ".tsv", ".dxf", ".dgn", ".gpx", ".gmt"),
    *(".geojsonl", ".geojsons", ".ndjson", ".jsonl", ".topojson", ".jml", ".feather", ".arrow"),
)
# What counts in a folder. Named alone, an image may have any suffix.
IMAGE_INPUTS = (
    *(".tif", ".tiff", ".jp2", ".jpg", ".jpeg", ".png", ".webp", ".bmp", ".gif", ".vrt"),
    *(".img", ".bil", ".bip", ".bsq", ".asc", ".ntf", ".nc", ".h5", ".hdf", ".npy", ".mat"),
)
SIDECARS = (".hdr", ".prj", ".msk", ".ovr", ".aux.xml", ".wld", ".tfw", ".jgw", ".pgw", ".j2w")

# Files beside an output that readers take as part of it, so that old ones must go with it.
_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_APPENDED = {
    ".gpkg": ("-wal", "-shm", "-journal"),
    **dict.fromkeys((*RASTER_OUTPUTS, ".png"), (".aux.xml", ".ovr", ".msk")),
}


def output_suffix(path: str | os.PathLike, suffixes: tuple[str, ...] = OUTPUTS) -> str:
    """The lower-case suffix of `path`, which must be one that can be written."""
    suffix = _full_suffix(path)
    if suffix in UCM_OUTPUTS and suffix not in suffixes and ".tif" in suffixes:
        raise ValueError(
            f"{path} names an ultrametric contour map, which needs a hierarchy; write it with "
            "`rg.segment` or rg.write(tree, path), or leave .ucm out of the name"
        )
    if suffix not in suffixes:
        raise ValueError(f"cannot tell the format of {path}; end it in {', '.join(suffixes)}")
    return suffix


def check_volume_output(path: str | os.PathLike) -> None:
    if (suffix := _full_suffix(path)) in (*POLYGON_OUTPUTS, ".html"):
        what = "the viewer" if suffix == ".html" else "a file of polygons"
        raise not_for_volumes(f"{what} ({suffix})", "write a .tif, .csv, .png or .rag file")


def is_ucm(path: str | os.PathLike) -> bool:
    return _full_suffix(path) in UCM_OUTPUTS


def needs_hierarchy(path: str | os.PathLike) -> bool:
    """Whether this output of `segment` is made from all merges, and not from a cut."""
    return _full_suffix(path) in (*TREE_OUTPUTS, *UCM_OUTPUTS)


def _full_suffix(path: str | os.PathLike) -> str:
    name = Path(path).name.lower()
    return next(filter(name.endswith, UCM_OUTPUTS), Path(name).suffix)


def is_table(path: str | os.PathLike) -> bool:
    return output_suffix(path) in (*POLYGON_OUTPUTS, ".csv")


def training_files(output: str | os.PathLike) -> list[Path]:
    """What a training writes beside its model: curves as a table and a picture; a checkpoint."""
    return [Path(output).with_suffix(end) for end in (".csv", ".png", ".checkpoint")]


def level_names(count: int) -> list[str]:
    """Of a GeoPackage's layers and a GeoTIFF's bands, from the finest level."""
    return [f"level_{i + 1}" for i in range(count)]


def companions(path: Path) -> list[Path]:
    """The other files that belong to `path`, whether they exist or not."""
    if path.suffix.lower() == ".shp":
        return [
            path.with_suffix(case(end)) for end in _SHAPEFILE for case in (str.lower, str.upper)
        ]
    return [path.with_name(path.name + end) for end in _APPENDED.get(path.suffix.lower(), ())]
