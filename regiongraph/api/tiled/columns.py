"""The features that tiles carry for the outputs, beyond the built-in ones, and their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...features.common import Feature, Features
from ...features.measure import exact_features
from ...features.scaled import in_image_units
from ...features.zones import Zones
from ...image.georeference import Window
from ...image.image import Image, georeference_of, new_image, origin_of
from ...io.annotations.parcels import ROW, with_columns
from ...rag.graph import RegionGraph
from ...rag.schema import BUILT_IN, Rule, Schema
from ...rag.views import derived_value, rules_of
from .request import TiledRequest

# With scaled bands, `mean` and `std` are for the criterion, and these for the outputs.
_IN_IMAGE_UNITS = {
    "mean": ("image_mean", Rule("mean", "area", columns_as="hidden")),
    "std": ("image_std", Rule("std", "area", "image_mean", columns_as="hidden")),
}


def for_outputs(
    request: TiledRequest, graph: RegionGraph, image: Image, zones: Sequence[Zones] | None = None
) -> Features:
    """`graph` was just built from `image`, or from its scaled bands."""
    features = Features()
    if request.scales_bands:
        graph = in_image_units(graph, image)
        features = {
            own: Feature(rule, graph[name]) for name, (own, rule) in _IN_IMAGE_UNITS.items()
        }
    return features | (exact_features(graph, request.features, zones) if request.features else {})


def of_pieces(request: TiledRequest, image: Image, pieces: RegionGraph, inside: Window) -> Features:
    """`for_outputs` for the graph of a part of a window's `image`, which has no place yet."""
    if not (request.features or request.scales_bands):
        return {}
    georef, origin = georeference_of(image), origin_of(image)
    whole, window = origin.part or (georef, georef.whole)
    origin = replace(origin, part=(whole, inside.moved(window.column, window.row)))
    georef, pixels = georef.cropped(inside), image.pixels[inside.slices]
    pieces.grid = replace(pieces.grid, georef=georef, names=image.names, origin=origin)
    part = new_image(pixels, image.valid[inside.slices], georef, image.names, origin)
    return for_outputs(request, pieces, part)


def as_table(
    request: TiledRequest,
    columns: dict,
    features: Mapping[str, np.ndarray],
    shown: Schema,
    bands: Sequence[str],
) -> Any:
    """The rows of finished regions, with the features that are `shown`."""
    from ...export.attribute_table import with_features

    own = {name: features[name] for name in (*BUILT_IN.nodes, *shown.nodes)}
    tensors = {name: torch.from_numpy(values) for name, values in own.items()}
    every = replace(shown, nodes={**BUILT_IN.nodes, **shown.nodes})
    own |= {name: derived_value(tensors, every, name).numpy() for name in shown.derived}
    for name, (other, rule) in _IN_IMAGE_UNITS.items():
        own[name] = own[other] if shown.nodes.get(other) == rule else own[name]
    ids = {name: values for name, values in features.items() if name == "source_id"}
    table = with_features(columns | ids, own, bands, rules_of(shown)[0])
    if request.within is None:
        return table
    return with_columns(table, features[ROW], request.within.text(features[ROW]))
