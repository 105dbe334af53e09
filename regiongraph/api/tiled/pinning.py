"""Labelled pairs in tiled mode, where a constraint cannot reach across a seam.

Each pair is settled in a window around it, and the region that satisfies it becomes an edit.
"""

import math

import numpy as np
import shapely
import torch

from ...engines.corrector import Corrector
from ...engines.merge_graph import merge_small, merge_until
from ...export.polygonize import outline_of
from ...image.georeference import Window
from ...io.annotations.corrections import Corrections, Edit
from ...utils.label_maps import labels_at
from .reading import read_windows
from .request import TiledRequest
from .scene_stats import SceneSettings, prepare_window


@torch.no_grad()
def pinned(
    request: TiledRequest, settings: SceneSettings, chosen: float | None, corrections: Corrections
) -> tuple[Corrections, int]:
    """With these further edits; and the number of pairs that still do not hold."""
    (ends, same, _), scene = corrections, request.source.header.georef.whole
    open_ = scene.contains(ends).all(axis=1)
    open_ &= ~corrections.deleted[corrections.zones_at(ends)].any(axis=1)
    untried = open_.copy()
    while (untried := untried & ~_hold(corrections)).any():
        last = np.flatnonzero(untried)[-1]
        window = _around(ends[last].mean(axis=0), math.isqrt(request.sample), scene)
        local = corrections.seen_from(window)
        labels, has_data = _labels(request, settings, chosen, window, local)
        regions, area = labels_at(labels, local.ends), np.bincount(labels.ravel() + 1)[1:]
        inside = window.contains(ends).all(axis=1)
        open_ &= ~inside | (labels_at(has_data, local.ends) > 0).all(axis=1)
        clipped, wanted = _clipped(labels, window, scene), set()
        for pair in np.flatnonzero(untried & inside):
            a, b = regions[pair]
            if min(a, b) >= 0 and (a == b) == same[pair]:
                region = min(a, b, key=lambda one: (one in clipped, area[one]))  # one suffices
                if region in clipped and pair != last:
                    continue  # it gets a window of its own
                wanted.add(region)
            untried[pair] = False
        untried[last] = False
        new = [Edit.of(outline_of(labels == region, window[:2])) for region in sorted(wanted)]
        corrections = corrections._replace(edits=[*corrections.edits, *new])
    # A region of tiled mode is connected, so each part of an edit counts alone.
    shapes = shapely.get_parts([edit.feature.shape for edit in corrections.edits] or None)
    parts = corrections._replace(edits=list(map(Edit.of, shapes)))
    return corrections, int((open_ & ~_hold(parts)).sum())


def _hold(corrections: Corrections) -> np.ndarray:
    """(P,) the pairs that the edits satisfy, however the rest merges."""
    a, b = corrections.zones_at(corrections.ends).T
    return np.where(corrections.same, (a == b) & (a >= 0), a != b)


def _labels(
    request: TiledRequest,
    settings: SceneSettings,
    chosen: float | None,
    window: Window,
    corrections: Corrections,
) -> tuple[np.ndarray, np.ndarray]:
    """The corrected level of a window, and which of its pixels are in a superpixel."""
    data = read_windows(request, [window])
    if not data.image.valid.any():
        return np.full(data.image.valid.shape, -1), data.image.valid
    prepared = prepare_window(request, data, dict(settings.statistics))[1]
    prepared = prepared if chosen is None else prepared._replace(threshold=chosen)
    tree = merge_small(merge_until(prepared, None), prepared, request.min_area)
    cluster, corrector = tree.clusters().cpu().numpy(), Corrector(tree)
    labels = corrector.apply(cluster, np.ones(len(cluster), bool), corrections).labels
    return labels, corrector.nodes >= 0


def _around(centre: np.ndarray, side: int, scene: Window) -> Window:
    size = np.minimum(side, scene[2:])
    corner = (centre - size / 2).astype(int).clip(0, scene[2:] - size)
    return Window(*corner.tolist(), *size.tolist())


def _clipped(labels: np.ndarray, window: Window, scene: Window) -> set[int]:
    """The regions on those sides of a window beyond which the scene continues."""
    rows, columns = window.slices
    cut = rows.start > 0, rows.stop < scene.height, columns.start > 0, columns.stop < scene.width
    sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
    return {int(one) for side, is_cut in zip(sides, cut, strict=True) if is_cut for one in side}
