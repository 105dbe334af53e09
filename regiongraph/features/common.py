"""What all groups of object features share: reading a graph's pixels, and adding the results."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..image.band_names import plain_name
from ..image.image import Image, georeference_of
from ..image.types import ImageLike
from ..io.read import read
from ..rag.accessors import pixel_map_of
from ..rag.custom_features import attach, check_name
from ..rag.derived import ColumnStyle, Derived
from ..rag.graph import RegionGraph
from ..rag.schema import Rule
from ..rag.views import rules_of
from ..utils.jit import kernel


class Feature(NamedTuple):
    """`values` have a row for each node. A derived feature computes its own."""

    rule: Rule | Derived
    values: np.ndarray | Tensor | None = None


Features = dict[str, Feature]


def measured(group: str, values: Mapping[str, Any], style: ColumnStyle = "") -> Features:
    """Features that do not combine, and that the function `group` of `rg.features` gives."""
    rule = Derived(None, (f"rg.features.{group}",), columns_as=style)
    return {name: Feature(rule, one) for name, one in values.items()}


def added(graph: RegionGraph, features: Features) -> RegionGraph:
    """A copy of the graph with these features. They never replace one of the user's."""
    known = rules_of(graph.schema)[0]
    for name, (rule, _) in features.items():
        if known.get(name) == rule:  # measured again
            continue
        check_name(graph, "", name)
        if name in graph:
            raise ValueError(f"the graph already has a feature {name!r}; rename or delete it")
    device = graph.edge_index.device
    values = {
        k: torch.as_tensor(v, device=device) for k, (_, v) in features.items() if v is not None
    }
    rules = {name: rule for name, (rule, _) in features.items() if isinstance(rule, Rule)}
    derived = {name: rule for name, (rule, _) in features.items() if isinstance(rule, Derived)}
    return attach(graph, "", values, rules, derived)


def pixels_of(graph: RegionGraph, image: ImageLike | None, wanted: str) -> np.ndarray:
    """(H, W, C): those of `image`, or else the graph's own. `wanted` names what needs them."""
    pixel_map = pixel_map_of(graph)
    if image is None:
        if pixel_map.pixels is None:
            raise ValueError(
                f"{wanted} needs pixels, which a stored or pickled graph does not have; start "
                "from the image, or give it to the function in rg.features"
            )
        return pixel_map.pixels
    given: Image = read(image, volume=pixel_map.georef.is_volume)
    georeference_of(given).check("the image", pixel_map.georef, "the graph")
    if not given.valid[pixel_map.label_array() >= 0].all():
        raise ValueError(
            "the image has nodata inside the regions; use rg.features.zonal, which skips those"
        )
    return given.pixels


def band_index(band: int | str, names: Sequence[str], count: int, wanted: str) -> int:
    """From a band's number from 1, or its name."""
    if isinstance(band, Integral) and 1 <= band <= count:
        return int(band) - 1
    matches = [i for i, name in enumerate(names) if name.casefold() == str(band).casefold()]
    matches = matches or [
        i for i, one in enumerate(names) if plain_name(one) == plain_name(str(band))
    ]
    if len(matches) != 1:
        listed = ", ".join(repr(name) for name in names[:16] if name)
        raise ValueError(
            f"there is no single band {band!r} for {wanted}; give a number from 1 to {count}"
            + (f", or a name: {listed}" if listed else "")
        )
    return matches[0]


def by_region(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Flat pixel indices, region by region in raster order, and the (N + 1,) start of each."""
    starts = np.zeros(count + 2, np.int64)
    order = np.empty(labels.size, np.int32)
    _counting_sort(labels.ravel(), starts, order)
    return order, starts[:-1]


@kernel
def _counting_sort(labels: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    for label in labels:
        if label >= 0:
            starts[label + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for p, label in enumerate(labels):
        if label >= 0:
            order[starts[label + 1]] = p
            starts[label + 1] += 1
