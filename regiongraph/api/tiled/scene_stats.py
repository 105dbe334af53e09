"""Computing the `SceneSettings` that all tiles share, once, from a sample of the scene."""

import math
import zlib
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Any

import torch

from ...engines import selection
from ...engines.criterion import Criterion, sample
from ...engines.merge_graph import as_limit, merge_until
from ...engines.method import name_of, takes, with_parameters
from ...engines.prepare import PreparedCriterion, prepare_criterion
from ...engines.scale_selection import select_level
from ...features.band_scaling import BandScaling
from ...features.common import added
from ...features.measure import check_indices
from ...image.image import Image
from ...io.annotations.parcels import Parcels
from ...io.scene import Scene
from ...rag.accessors import tables_of
from ...rag.build_graph import build_graph
from ...rag.graph import RegionGraph
from ...rag.schema import BUILT_IN, Schema
from ...rag.tables import Tables
from ...rag.within import as_seeds, with_rows
from ...resolver import (
    brings_superpixels,
    own_superpixels,
    resolve_criterion,
    resolve_parameters,
    resolve_superpixels,
)
from ...tiling.checkpoints import check_shared
from ...utils.deferred import Deferred
from ...utils.devices import check_device, unless_cpu
from ...utils.global_stats import SceneStatistics, shared_statistics
from ...utils.memory import size_of
from ...utils.traits import traits_of
from .. import object_size
from ..first_graph import check_bands
from .columns import for_outputs
from .crop_graph import features_of
from .reading import WindowData, read_windows
from .request import TiledRequest
from .sample_windows import sample_windows

_SIDE = 384  # of a sample's window. Smaller ones make the automatic level coarser


@dataclass(frozen=True)
class SceneSettings:
    """What a method has returned for the sample. It applies in every tile.

    Attributes:
        derived: the fields of each `Derived`, whose own pickle would lose a lambda.
        thresholds: one for each level, as `rg.merge` takes it; none if it is yet to be chosen.
        statistics: those of `rg.scene_wide`.
        empty: the tables of a tile without regions.
        steady: whether the criterion reads only edge features.
        shown: the features that the outputs have, beyond the built-in ones.
        grid: windows start and end on a grid of this many pixels.
    """

    criterion: Criterion
    derived: dict[str, dict]
    schedule: str
    thresholds: tuple[Any, ...]
    statistics: SceneStatistics
    empty: Tables
    steady: bool
    shown: Schema
    overlap: int
    grid: int


def resolved(request: TiledRequest) -> TiledRequest:
    """With functions and models in place of their names."""
    criterion = resolve_criterion(
        request.criterion, device=(device := check_device(request.device))
    )
    labels = resolve_superpixels(request.superpixels, device=unless_cpu(device))
    if not callable(labels):
        resolve_superpixels(
            labels, request.superpixel_params
        )  # which refuses parameters for a label map
    if not traits_of(criterion).tiles:
        raise ValueError(
            f"{name_of(criterion)} needs the whole graph at once, so it is not supported in "
            "tiled mode; choose another `criterion`, or a `window` that fits in memory"
        )
    superpixel_params = resolve_parameters(request.superpixels, request.superpixel_params, device)
    parameters = resolve_parameters(request.criterion, request.parameters, device)
    width = request.object_size
    if width is None and object_size.NAME in parameters and not takes(criterion, object_size.NAME):
        object_size.check_object_size(width := parameters.pop(object_size.NAME))
    parameters, width = object_size.route(width, criterion, parameters, bool(request.thresholds))
    # From `rg.segment_tiled` these come among the parameters, where a criterion's own go first.
    asked = [name for name in selection.NAMES if name in parameters and not takes(criterion, name)]
    chosen = replace(request.selection, **{name: parameters.pop(name) for name in asked})
    if chosen and len(request.thresholds) > 1:
        raise ValueError(selection.ONE_LEVEL)
    own = request.own_superpixels and brings_superpixels(criterion, None, superpixel_params)
    return replace(
        request,
        selection=chosen,
        own_superpixels=own,
        criterion=criterion,
        superpixels=labels,
        superpixel_params=superpixel_params,
        parameters=parameters,
        object_size=width,
        within=None
        if request.within is None
        else Parcels(request.within, request.source.header.canvas),
    )


def prepare_window(
    request: TiledRequest, data: WindowData, statistics: SceneStatistics
) -> tuple[RegionGraph, PreparedCriterion]:
    """The graph of a window, and the criterion prepared on it."""
    with shared_statistics(statistics):
        labels = with_parameters(data.superpixels, data.superpixel_params)
        criterion = with_parameters(request.criterion, data.parameters)
        scaling = BandScaling.of(data.image, request.standardise, request.band_weights)
        seen = scaling.image(data.image) if scaling else data.image
        if request.own_superpixels:
            labels, criterion = own_superpixels(criterion, seen, check_device(request.device))
        zones = data.rows
        if data.edits is not None:
            zones = data.edits + 1 + (0 if zones is None else zones * (data.edits.max() + 2))
        graph = build_graph(seen, labels, zones=zones)
        if data.rows is not None:
            graph = with_rows(graph, data.rows)
        if features := for_outputs(request, graph, data.image, data.zones(graph.grid.superpixels)):
            graph = added(graph, features)
        graph = graph.to(request.device)
        threshold = request.thresholds[0] if request.thresholds else None
        options = request.schedule, threshold, None, resolve_criterion, as_seeds(graph)
        unguided = request.object_size is None
        return graph, prepare_criterion(graph, criterion, *options, default_stop=unguided)


@torch.no_grad()
def measure_scene(request: TiledRequest, folder: Path) -> tuple[Deferred, dict[str, Any]]:
    """The `SceneSettings`, and some facts that the caller can read without torch."""
    check_shared(folder)
    # Many small windows give better means than a few large ones, if superpixels fit in them.
    small = traits_of(request.superpixels).local
    statistics, data = SceneStatistics(), _sample(request, *((0.5, 128) if small else (1, _SIDE)))
    if request.sample_window and not data.image.valid.any():
        raise ValueError("`sample_window` has no valid pixel; choose another part of the scene")
    _hint_of_fill(request.source.header, data.image)
    criterion = with_parameters(request.criterion, data.parameters)
    check_bands(data.image, criterion, request.standardise, request.band_weights)
    if request.within is not None:  # which refuses polygons that lie elsewhere
        request.within.check_near(request.source.header.georef)
    graph, prepared = prepare_window(request, data, statistics)
    check_indices(graph, request.features)
    request.selection.check(prepared.scores)
    if request.object_size is not None:
        object_size.check_no_own_stop(request.criterion, prepared.threshold)
    if len(request.thresholds) > 1 and prepared.threshold is not request.thresholds[0]:
        raise ValueError("with this criterion, each `threshold` needs a separate run; give one")
    thresholds = () if prepared.threshold is None else (prepared.threshold, *request.thresholds[1:])

    # These detect changes that file stamps miss, such as in a function that the criterion calls.
    checksum = zlib.crc32(data.image.pixels[data.image.valid].tobytes())
    signs: list[float] = [*checksum.to_bytes(4), graph.num_nodes]
    signs += [limit for limit in map(as_limit, thresholds) if isinstance(limit, float)]
    tables, cost, steady = tables_of(prepared.graph), prepared.criterion, False
    for one in (cost, as_limit(prepared.threshold)):
        if isinstance(one, Criterion) and one.pairwise and tables.ends.size(1):
            _check_local(one, tables)
    if cost.pairwise and tables.ends.size(1):
        steady = all(side == "edge" for side, _ in cost.probe(tables))
        signs += cost.of_borders(tables, sample(tables)).tolist()

    empty = features_of(graph, prepared)
    empty = empty.with_regions(torch.zeros(empty.count, dtype=torch.bool))
    steady &= not callable(prepared.threshold)
    settings = SceneSettings(
        cost,
        {key: vars(rule) for key, rule in tables.schema.derived.items()},
        prepared.schedule,
        thresholds,
        statistics,
        empty,
        steady,
        _shown(graph, prepared),
        *_margins(request),
    )
    return Deferred(replace, settings), dict(
        schedule=prepared.schedule, stops=bool(thresholds), signs=signs
    )


@torch.no_grad()
def auto_threshold(request: TiledRequest, settings: SceneSettings, turn: float) -> float:
    """The cost at `rg.auto_level` of a sample. A region count would not apply to the scene."""
    data = _sample(request, 1, max(_SIDE, round(5 * (request.object_size or 0))), turn)
    prepared = prepare_window(request, data, dict(settings.statistics))[1]
    greedy = prepared.criterion.pairwise and prepared.schedule != "threshold"
    tree = merge_until(prepared._replace(schedule="greedy") if greedy else prepared, None)
    costs = tree.costs if greedy else tree.costs.sort().values
    if not len(taken := costs[: tree.graph.num_nodes - select_level(tree, request.object_size)]):
        return -math.inf
    # Up to the digits that are printed, so that giving it as the threshold repeats the run.
    return float(Context(6, ROUND_CEILING).create_decimal_from_float(float(taken.max())))


def _shown(graph: RegionGraph, prepared: PreparedCriterion) -> Schema:
    nodes = {name: rule for name, rule in graph.schema.nodes.items() if name not in BUILT_IN.nodes}
    nodes |= {name: prepared.graph.schema.nodes[name] for name in prepared.scores}
    derived = {name: rule for name, rule in graph.schema.derived.items() if name != "x"}
    return Schema(nodes, {}, derived)


def _check_local(criterion: Criterion, tables: Tables) -> None:
    offered = tables.with_merge_state()
    for side, name in criterion.probe(offered):
        if side != "edge" and offered.keeps(name):
            raise ValueError(
                f"{criterion.name} reads `a.{name}`, which is not supported in tiled mode; choose "
                "another `criterion`, or a `window` that fits in memory"
            )


def _sample(request: TiledRequest, share: float, side: int, turn: float = 0) -> WindowData:
    """The whole scene, if it is small."""
    if request.sample_window:
        return read_windows(request, [request.sample_window])
    whole = request.source.header.georef.whole
    if whole.width * whole.height <= request.sample:
        return read_windows(request, [whole])
    return read_windows(
        request, sample_windows(request.source, int(share * request.sample), side, turn)
    )


def _hint_of_fill(scene: Scene, image: Image) -> None:
    decoder = scene.decoders[0]
    if scene.files and decoder.nodata is None and decoder.raster.palette is None:
        decoder.hint(image.pixels, image.valid)


def _margins(request: TiledRequest) -> tuple[int, int]:
    """The `overlap` and the `grid` of the `SceneSettings`."""
    method, network = traits_of(request.superpixels), request.runs_a_network
    width = math.sqrt(size_of(request.superpixel_params))
    overlap = 32 if method.local or not callable(request.superpixels) else max(64, round(6 * width))
    criterion = traits_of(request.criterion)
    overlap = max(overlap, method.overlap, criterion.overlap, 128 if network else 0)
    grid = round(width) if method.grid_seeds else max(criterion.grid, 32 if network else 1)
    return request.overlap or overlap, grid


def with_aligned_seeds(
    request: TiledRequest, data: WindowData, scene: tuple[int, ...]
) -> WindowData:
    """With a `size` for which scikit-image places its seeds on the scene's grid of seeds.

    The position of the first seed depends on whether the number of seeds is rounded up or down.
    """
    if not traits_of(request.superpixels).grid_seeds or size_of(
        request.superpixel_params
    ) != request.superpixel_params.get("size", 100):
        return data
    size, area = size_of(request.superpixel_params), data.image.valid.size
    rounded = math.ceil if round(math.prod(scene) / size) > math.prod(scene) / size else math.floor
    return data._replace(
        superpixel_params={**data.superpixel_params, "size": area / max(rounded(area / size), 1)}
    )
