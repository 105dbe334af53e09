"""`regiongraph info`."""

import inspect
import json
import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ... import criteria, superpixels
from ...catalogue import SHIPPED
from ...utils.bundles import is_product_folder
from ...utils.paths import check_exists, is_model, is_rag, suffix
from ...utils.traits import Traits
from .. import flags
from ..console import one_line

if TYPE_CHECKING:
    from ...image.georeference import Georeference
    from ...image.image import Image

_MOST_VALUES = 50_000_000  # that are read for the statistics
EXAMPLES = flags.examples("info scene.tif", "info multiresolution", "info learned")


def info(
    source: Annotated[
        str,
        Argument(
            help="An image, a .rag file, a model, or the name of a criterion or a superpixel "
            "method."
        ),
    ],
    channel_axis: flags.ChannelAxis = None,
    volume: flags.Volume = False,
) -> None:
    """Describe an image, a .rag file, a model or a method."""
    for module in (criteria, superpixels):
        if source in dir(module) and not os.path.isfile(source):
            print(_described(getattr(module, source)))
            if source not in SHIPPED:
                return
    pretrained = source in SHIPPED and not os.path.isfile(source)
    if not pretrained:
        check_exists(source)
        if os.path.isdir(source) and not suffix(source) and not is_product_folder(source):
            raise ValueError(f"{source} is a folder; name an image or a .rag file")
    if pretrained or is_model(source):
        facts = _model(source)
    elif is_rag(source):
        facts = _stored(source)
    else:
        facts = (_volume if volume else _image)(source, channel_axis)
    for name, value in facts.items():
        print(one_line(f"{name:<15}{value}"))


def _described(method: Callable) -> str:
    """Its docstring, and the parameters that --param or --superpixel-param take."""
    from ...engines.method import parameters_of

    listed = ", ".join(f"{name}={one.default}" for name, one in parameters_of(method).items())
    text = re.split(r"\n(?:Returns|Examples):", inspect.getdoc(method) or "")[0]
    return f"{text.rstrip()}\n\nParameters: {listed or 'none'}"


def _image(path: str, channel_axis: int | None) -> dict[str, Any]:
    from ...image.georeference import Window
    from ...io.scene import open_scene
    from ...utils.memory import DEFAULT_SUPERPIXEL_SIZE, gigabytes, memory_to_segment

    with open_scene(path, channel_axis=channel_axis) as scene:
        (height, width, bands), facts = scene.shape, _georeference(scene.georef)
        facts["bands"] = f"{bands} of {scene.dtype}"
        needed = memory_to_segment(scene.shape, scene.dtype, Traits(), DEFAULT_SUPERPIXEL_SIZE)
        facts["memory"] = f"about {gigabytes(needed)} to segment"
        if height * width * bands > _MOST_VALUES:
            tall, wide = (min(n, int((_MOST_VALUES / bands) ** 0.5)) for n in (height, width))
            scene = scene.within(Window((width - wide) // 2, (height - tall) // 2, wide, tall))
            facts["sample"] = f"the statistics below are of the central {wide} x {tall} pixels"
        image = scene.read(hint=True)
    if tags := dict.fromkeys(band.nodata for band in scene.bands if band.nodata is not None):
        facts["nodata"] = ", ".join(f"{value:.9g}" for value in tags)
    return facts | _statistics(image)


def _volume(path: str, channel_axis: int | None) -> dict[str, Any]:
    from ...image.image import georeference_of
    from ...io.read import read

    volume = read(path, channel_axis=channel_axis, volume=True)
    bands = f"{len(volume.names)} of {volume.pixels.dtype}"
    return _georeference(georeference_of(volume)) | {"bands": bands} | _statistics(volume)


def _statistics(image: "Image") -> dict[str, Any]:
    values, bands = image.pixels[image.valid], len(image.names)
    facts = {"valid": f"{len(values):,} pixels ({image.valid.mean():.1%})"}
    if len(values):
        groups = [(f"band {i + 1}", name, values[:, i]) for i, name in enumerate(image.names)]
        for key, name, band in groups if bands <= 16 else [("all bands", "", values)]:
            facts[key] = f"{band.min():.7g} to {band.max():.7g}, mean {band.mean(dtype=float):.7g}"
            facts[key] += f": {name}" if name else ""
    return facts


def _stored(path: str) -> dict[str, Any]:
    from ...rag.hierarchy import Hierarchy
    from ...rag.storage import load

    item = load(path)
    graph = item.graph if isinstance(item, Hierarchy) else item
    facts: dict[str, Any] = {"kind": "hierarchy" if isinstance(item, Hierarchy) else "graph"}
    if "grid" in graph:
        facts |= _georeference(graph.grid.georef)
        if any(graph.grid.names):
            facts["bands"] = ", ".join(graph.grid.names)
    facts["regions"] = f"{graph.num_nodes:,}"
    facts["borders"] = f"{graph.num_edges // 2:,}"
    facts["node features"] = ", ".join(graph.schema.nodes)
    facts["edge features"] = ", ".join(graph.schema.edges)
    if isinstance(item, Hierarchy):
        facts["merges"] = f"{len(item):,}, down to {graph.num_nodes - len(item):,}"
        if len(item):
            facts["costs"] = f"{item.costs.min():g} to {item.costs.max():g}"
    if "recipe" in graph:
        facts["made with"] = graph.recipe
    return facts


def _model(path: str) -> dict[str, Any]:
    from ...models.serialization import load

    model = load(path)
    facts = {"kind": type(model).__name__, **model.settings}
    if description := facts.pop("description", None):  # of a model from `classify`
        named = {key: list(description[key]) or "none" for key in ("features", "rasters")}
        bands = [name or number for number, name in enumerate(description["bands"], 1)]
        facts = {"kind": facts["kind"], "classes": list(model.classes), "bands": bands, **named}
    else:
        facts["weights"] = f"{sum(weight.numel() for weight in model.parameters()):,}"
    if record := getattr(model, "record", None):
        facts["training"] = json.dumps(record)
    return {k: ", ".join(map(str, v)) if isinstance(v, list) else v for k, v in facts.items()}


def _georeference(georef: "Georeference") -> dict[str, Any]:
    from ...image.georeference import crs_name

    if georef.is_volume:
        spacing = ", ".join(f"{side:g}" for side in georef.spacing or ()) or "none"
        return {"size": f"{georef.size.replace('x', ' x ')} voxels", "spacing": spacing}
    height, width = georef.shape
    facts = {
        "size": f"{width} x {height} pixels",
        "crs": crs_name(georef.crs) if georef.crs else "none",
    }
    if georef.control:
        points = georef.control.points
        facts["placed by"] = f"{len(points)} control points" if points else "RPCs"
    elif not georef.transform.is_identity:
        facts["transform"] = ", ".join(f"{value:.10g}" for value in georef.transform[:6])
    return facts
