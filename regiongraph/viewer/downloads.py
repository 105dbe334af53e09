"""The files that the page offers, each as bytes."""

import io
import zipfile
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from ..export.files import LevelWriter
from ..export.style import OutlineStyle
from ..image.image import Image, georeference_of
from ..io.writers.rasters import add_mask, write_raster
from ..rag.graph import RegionGraph


def as_bytes(name: str, write: Callable[[Path], object]) -> bytes:
    """What `write` makes of a path with this name: the file, or a ZIP if it has several parts."""
    with TemporaryDirectory() as folder:
        write(path := Path(folder, name))
        if path.suffix not in (".shp", ".labels"):
            return path.read_bytes()
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            for part in sorted(Path(folder).rglob("*.*")):
                archive.write(part, part.relative_to(folder))
        return packed.getvalue()


def write_labelled(path: Path, image: Image | None, level: RegionGraph) -> None:
    """images/NAME.tif and masks/NAME.tif beside `path`, which is the layout that `train` takes."""
    if image is None:
        raise ValueError(
            "labels for training need pixels, which a .rag file lacks; give its `image`"
        )
    images, masks = (path.parent / name / f"{path.stem}.tif" for name in ("images", "masks"))
    for one in (images, masks):
        one.parent.mkdir()
    write_raster(images, image.pixels, georeference_of(image), names=image.names)
    if not image.valid.all():
        add_mask(images, image.valid)
    LevelWriter([level], OutlineStyle()).write(masks)
