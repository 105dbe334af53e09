"""Measuring the `ObjectFeatures` that are asked for: the exact ones first, the others on a cut."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from ..rag.graph import RegionGraph
from ..utils.report import note, warn
from . import names
from ._indices import differences, found_by_name, not_found
from ._neighbours import contrasts
from ._shape import hulls, moments
from ._spectral import extremes, quantiles
from ._texture import cooccurrence
from ._zonal import check_covered, statistics
from .common import Feature, Features, added, pixels_of
from .request import ObjectFeatures
from .zones import Zones, zones_of

Measure = Callable[[RegionGraph], Features]

_EXACT: dict[tuple[str, ...], Measure] = {names.EXTREMES: extremes, names.MOMENTS: moments}


def exact_features(
    graph: RegionGraph, asked: ObjectFeatures, zones: Sequence[Zones] | None = None
) -> Features:
    """`zones` are the parts of the graph's label map, if that is not one piece of a scene."""
    pairs = found_by_name(graph, names.INDICES if asked.any_indices else asked.named_indices)
    if missing := [name for name in asked.named_indices if name not in pairs]:
        raise ValueError(not_found(missing[0]))
    features = _chosen(graph, asked, _EXACT) | differences(graph, pairs | asked.pairs)
    for name, raster in asked.rasters.items():
        features |= statistics(zones or [zones_of(graph)], graph.num_nodes, raster, name)
    return features


def with_moved_centroids(features: Features, graph: RegionGraph, corner: Tensor) -> Features:
    """With the moments of a tile's regions, in the coordinates of the scene."""
    features = features if names.CENTROID in features else features | moments(graph)
    rule, values = features[names.CENTROID]
    return features | {names.CENTROID: Feature(rule, torch.as_tensor(values) + corner)}


def with_exact_features(graph: RegionGraph, asked: ObjectFeatures) -> RegionGraph:
    """Also refuses what `with_other_features` would, so that it shows before merging."""
    if not asked:
        return graph
    for name in set(asked.names) & {*names.QUANTILES, *names.GLCM}:
        pixels_of(graph, None, repr(name))
    graph = added(graph, exact_features(graph, asked))
    check_indices(graph, asked)
    for name in asked.rasters:
        check_covered(graph, name)
    return graph


def check_indices(graph: RegionGraph, asked: ObjectFeatures) -> None:
    """Say if the group has given nothing, or no NDVI where a fourth band may be near-infrared."""
    if asked.any_indices and not asked.pairs and "ndvi" not in graph:
        if not any(name in graph for name in names.INDICES):
            warn(f"no index is added: {not_found('ndvi')}")
        elif graph.mean.size(1) > 3:
            note(not_found("ndvi"))


def with_other_features(graph: RegionGraph, asked: ObjectFeatures) -> RegionGraph:
    measures: dict[tuple[str, ...], Measure] = {
        names.QUANTILES: quantiles,
        names.HULL: hulls,
        names.GLCM: partial(cooccurrence, limits=asked.limits),
        names.DIFFERENCES: contrasts,
    }
    features = _chosen(graph, asked, measures)
    return added(graph, features) if features else graph


def _chosen(
    graph: RegionGraph, asked: ObjectFeatures, measures: dict[tuple[str, ...], Measure]
) -> Features:
    features = Features()
    for gives, measure in measures.items():
        if set(gives) & set(asked.names):
            features |= {
                name: feature
                for name, feature in measure(graph).items()
                if name in asked.names or name not in gives  # or one that those need
            }
    return features
