"""Measuring a scene once, on a sample of it, for the `Rules` that all its tiles follow."""

import math
import warnings
import zlib
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...io.memory import size_of
from ...io.place import Window
from ...io.scene_wide import Figures, sharing
from ...rag.build import build, learned_method
from ...rag.graph import RegionGraph
from ...rag.tables import Tables
from ...superpixels import METHODS
from ..criteria import leiden, normalised_cut
from ..devices import check_device
from ..level import auto_level
from ..merge import limit_of, merge_until
from ..method import is_method, name_of, with_parameters
from ..scoring import Criterion, sample
from ..setup import DEFAULT, Setup, look_up, set_up
from .cluster import Later, now
from .cut import features_of
from .job import Job
from .reading import Piece, read_piece
from .store import check_shared

_SIDE = 384  # of a window of the sample
_LOCAL = ("watershed", "angle_watershed", "pixels")
_SEEDED = ("slic", "compact_watershed")


@dataclass(frozen=True)
class Rules:
    """What a method has made of the sample holds in every tile.

    Attributes:
        thresholds: one for each level, as `rg.merge` takes it.
        figures: those of `rg.scene_wide`.
        empty: the tables of a tile without regions.
        steady: whether the criterion reads nothing but the border.
        grid: windows start and end on a grid of this many pixels.
    """

    criterion: Any
    schedule: str
    thresholds: tuple[Any, ...]
    figures: Figures
    empty: Tables
    steady: bool
    overlap: int
    grid: int


def loaded(job: Job) -> Job:
    """With functions and models in place of their names."""
    criterion, labels = look_up(now(job.criterion) or DEFAULT), learned_method(now(job.superpixels))
    if isinstance(criterion, torch.nn.Module) and criterion is not job.criterion:
        criterion = criterion.to(check_device(job.device)).eval()
    if criterion in (leiden, normalised_cut):
        raise ValueError(
            f"{name_of(criterion)} divides the whole graph at once, which no tile can do; "
            "choose another criterion, or a --window that fits in memory"
        )
    labels = METHODS.get(labels, labels) if isinstance(labels, str) else labels
    if job.shaping and not callable(labels):
        raise ValueError(f"{labels} takes no parameters; the methods are {', '.join(METHODS)}")
    shaping, parameters = ({k: now(v) for k, v in d.items()} for d in (job.shaping, job.parameters))
    if is_method(bound := with_parameters(criterion, parameters)) or Criterion(bound):
        check_device(job.device)
    return replace(
        job, criterion=criterion, superpixels=labels, shaping=shaping, parameters=parameters
    )


def prepared(job: Job, piece: Piece, figures: Figures) -> tuple[RegionGraph, Setup]:
    """The graph of a piece, and what the criterion makes of it."""
    with sharing(figures):
        graph = build(piece.image, with_parameters(piece.superpixels, piece.shaping)).to(job.device)
        threshold = job.thresholds[0] if job.thresholds else None
        return graph, set_up(graph, job.criterion, piece.parameters, job.schedule, threshold)


@torch.no_grad()
def survey(job: Job, folder: Path) -> tuple[Later, dict[str, Any]]:
    """The `Rules`, and some facts that the caller can read without torch."""
    check_shared(folder)
    figures, piece = Figures(), read_piece(job, _sample(job))
    _hint(job, piece)
    graph, setup = prepared(job, piece, figures)
    if len(job.thresholds) > 1 and setup.threshold is not job.thresholds[0]:
        raise ValueError("with this criterion, each threshold is a run of its own; give one")
    tables, cost = setup.graph._tables(), setup.criterion
    reads = cost.probe(tables) if cost.pairwise and tables.ends.size(1) else {("a", "")}
    # They show a change that no file's stamp does, as in a function that the criterion calls.
    checksum = zlib.crc32(piece.image.pixels[piece.image.valid].tobytes())
    signs: list[float] = [*checksum.to_bytes(4), tables.count]
    if cost.pairwise and tables.ends.size(1):
        signs += cost.of_borders(tables, sample(tables)).tolist()
    empty = features_of(graph, setup)
    empty = empty.with_regions(torch.zeros(empty.count, dtype=torch.bool))
    del graph, tables

    chosen = _automatic_threshold(setup) if setup.threshold is None else None
    thresholds = (setup.threshold if chosen is None else chosen, *job.thresholds[1:])
    signs += [limit for limit in map(limit_of, thresholds) if isinstance(limit, float)]
    steady = all(side == "edge" for side, _ in reads) and not callable(thresholds[0])
    rules = Rules(cost.function, setup.schedule, thresholds, figures, empty, steady, *_margins(job))
    facts = dict(schedule=setup.schedule, chosen=chosen, signs=np.array(signs, float))
    return Later(replace, rules), facts


def _sample(job: Job) -> list[Window]:
    """The whole scene if it is small; else windows with valid pixels, spread evenly over it."""
    with warnings.catch_warnings(action="ignore"), job.source.opened() as (_, parts):
        height, width = parts.place.shape
        if height * width <= job.sample:
            return [parts.place.whole]
        side = min(_SIDE, math.isqrt(job.sample) // 4)
        tall, wide = min(side, height), min(side, width)
        down, across = np.indices((-(-height // tall), -(-width // wide))).reshape(2, -1)
        # The lowest of these form a lattice, however many are taken (Roberts's R2 sequence).
        order = ((down + 0.5) * 0.7548776662 + (across + 0.5) * 0.5698402910) % 1
        wanted, found, varied = max(job.sample // ((tall + 1) * wide), 1), list[Window](), False
        for i in order.argsort().tolist():
            left, top = int(across[i]) * wide, int(down[i]) * tall
            window = Window(left, top, min(wide, width - left), min(tall, height - top))
            values = (image := parts.read(window)).pixels[image.valid]
            if len(values):
                found[wanted - 1 :] = [window]
                varied |= bool((values != values[0]).any())  # a flat sample gives no scale
            if varied and len(found) == wanted:
                break
        return found or [window]


def _hint(job: Job, piece: Piece) -> None:
    with warnings.catch_warnings(action="ignore"), job.source.opened() as (scene, _):
        decoder = scene.decoders[0]
    if scene.files and decoder.nodata is None and decoder.raster.palette is None:
        decoder.hint(piece.image.pixels, piece.image.valid)


def _automatic_threshold(setup: Setup) -> float:
    """The cost at `rg.auto_level`. A number of regions would say nothing about other tiles."""
    greedy = setup.criterion.pairwise and setup.schedule != "threshold"
    tree = merge_until(setup._replace(schedule="greedy") if greedy else setup, None)
    costs = tree.costs if greedy else tree.costs.sort().values
    taken = costs[: tree.graph.num_nodes - auto_level(tree)]
    if not len(taken):
        return -math.inf
    # Up to the digits that are printed, so that giving it as the threshold repeats the run.
    return float(Context(6, ROUND_CEILING).create_decimal_from_float(float(taken.max())))


def _margins(job: Job) -> tuple[int, int]:
    """The `overlap` and the `grid` of the rules."""
    name = method_name(job.superpixels)
    used = job.criterion, job.superpixels, *job.parameters.values(), *job.shaping.values()
    network = any(
        str(getattr(one, "__module__", "")).startswith("regiongraph.models") for one in used
    )
    width = math.sqrt(size_of(job.shaping))
    overlap = 32 if name in _LOCAL or not callable(job.superpixels) else max(64, round(6 * width))
    overlap = max(overlap, 128) if network or name == "mr_maa_ws" else overlap
    return job.overlap or overlap, round(width) if name in _SEEDED else 32 if network else 1


def method_name(superpixels: Any) -> str | None:
    return next((name for name, method in METHODS.items() if method is superpixels), None)


def seeded_alike(job: Job, piece: Piece, scene: tuple[int, ...]) -> Piece:
    """With a `size` from which scikit-image lays the scene's grid of seeds.

    Where its first seed lies depends on which way the number of seeds is rounded.
    """
    if method_name(job.superpixels) not in _SEEDED or size_of(job.shaping) != job.shaping.get(
        "size", 100
    ):
        return piece
    size, area = size_of(job.shaping), piece.image.valid.size
    rounded = math.ceil if round(math.prod(scene) / size) > math.prod(scene) / size else math.floor
    return piece._replace(shaping={**piece.shaping, "size": area / max(rounded(area / size), 1)})
