"""`regiongraph demo`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ...api.batch import check_new_outputs
from .. import flags
from .segment import segment

EXAMPLES = flags.examples("demo", "info demo/scene.rag")


def demo(
    folder: Annotated[Path, Argument(help="The folder for the scene and its segments.")] = Path(
        "demo"
    ),
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Generate a georeferenced scene of fields, and segment it.

    Also writes farms/, a small labelled dataset for `train` and the examples; and points with the
    land cover of the scene, for `classify` and `evaluate`.
    """
    from ...datasets.synthetic import cover_points, farmland, write_farms
    from ...image.image import georeference_of
    from ...io.writers.rasters import write_raster
    from ...io.writers.vectors import write_table

    scene = folder / "scene.tif"
    outputs = [
        folder / name for name in ("segments.gpkg", "labels.tif", "preview.png", "scene.rag")
    ]
    points = [folder / f"cover_{name}.gpkg" for name in ("samples", "reference")]
    folder.mkdir(parents=True, exist_ok=True)
    check_new_outputs([scene, *outputs, *points], set(), overwrite)
    if (folder / "farms").exists() and not overwrite:
        raise ValueError(f"{folder / 'farms'} exists; pass --overwrite to replace its images")
    write_farms(folder / "farms", size=128, fields=12)
    image, _ = farmland(seed)
    write_raster(scene, image.pixels, georeference_of(image))
    for path, frame in zip(points, cover_points(seed, (10, 50)), strict=True):
        write_table(path, [[frame]], ())
    segment([str(scene)], list(map(str, outputs)), overwrite=True)
