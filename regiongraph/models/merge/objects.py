"""From scored candidates to the objects of an image. The constants are tuned, not derived."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...engines.merge_graph import merge_graph
from ...nn.object_net import OBJECT
from ...rag.build_graph import build_graph
from ...rag.views import View
from ...utils.label_maps import connected_components
from .candidates import Candidates
from .object_maps import relief_of

_LEAST_GAP, _LEAST_PART = 16, 10  # pixels


class Objects(NamedTuple):
    """The K regions of an image.

    Attributes:
        labels: (H, W) from 0, with -1 where the image is invalid.
        basins: (H, W) ids of smaller regions, each of which lies in one of `labels`.
        relief: (H, W) boundary strength from 0 to 1.
        confidence, objectness: (K,) from 0 to 1.
    """

    labels: np.ndarray
    basins: np.ndarray
    relief: Tensor
    confidence: Tensor
    objectness: Tensor


def choose_objects(candidates: Candidates, iou: np.ndarray, width: float | None = None) -> Objects:
    """`iou` is predicted for each candidate, and `width` is that of a typical object, if known."""
    x, maps, tree, area, _ = candidates
    score = object_score(iou, area)
    if width is not None:
        score = score / (1 + np.log(np.sqrt(area) / width) ** 2)
    nodes = tree.best_nodes(score, cover=True).numpy()
    chosen, inside = tree.cut(nodes=nodes).grid.label_array(), maps[OBJECT].numpy()
    valid, gaps = chosen >= 0, _gaps(chosen, inside)
    parts, source = connected_components(np.where(gaps, len(nodes), chosen), valid)

    graph = build_graph(np.where(gaps, 0, inside), np.ma.array(parts, mask=~valid))
    graph = graph.with_feature("colour", x, channel_axis=0)
    graph = graph.with_feature("fit", np.append(iou[nodes], 0)[chosen])
    share = graph.area.numpy() / np.append(area[nodes], np.inf)[source]  # 0 for a gap
    sure = graph.fit * graph.mean[:, 0] * torch.from_numpy(np.sqrt(share))
    graph = graph.with_feature("confidence", values=sure)
    graph = graph.with_edge_feature("boundary", relief := relief_of(maps))
    regions = merge_graph(graph, _scraps, threshold=1).cut()
    basins = tree.graph.grid.label_array().astype(np.int64)
    basins = connected_components(2 * basins + gaps, valid)[0]
    labels = regions.grid.label_array()
    return Objects(labels, basins, relief, regions.confidence, regions.mean[:, 0])


def object_score(iou: np.ndarray, area: np.ndarray) -> np.ndarray:
    """One good candidate beats its many poor parts, and a large one counts for a little more."""
    return iou**3 * area**0.35


def _gaps(objects: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """(H, W): the walls, shadows and verges, of which a watershed gives each object a half."""
    row = objects.ravel() + 1
    usual = (np.bincount(row, inside.ravel()) / np.bincount(row).clip(1))[objects + 1]
    gap = (objects >= 0) & (usual > 0.4) & (inside < 0.72 * usual)
    gaps = connected_components(gap, gap)[0] + 1
    return gap & (np.bincount(gaps.ravel())[gaps] >= _LEAST_GAP)


def _scraps(a: View, b: View, edge: View) -> Tensor:
    """Under 1 for two regions that should merge, for any of four reasons."""
    poor = (edge.boundary + torch.minimum(a.fit, b.fit)) / 0.45
    sure = torch.maximum(a.confidence, b.confidence)
    no_objects = torch.maximum(sure / 0.025, edge.boundary / 0.6)
    # The scorer cuts a sky or a lawn into compact pieces, so large regions need a clear outline,
    # or another colour.
    least = 0.11 + 0.042 * torch.minimum(a.area, b.area).clamp(max=30_000).log()
    faint = (edge.boundary + 0.16 * (a.colour - b.colour).norm(dim=-1).sqrt()) / least
    crumb = _is_crumb(a) | _is_crumb(b)
    cost = torch.minimum(torch.minimum(poor, no_objects), faint)
    return torch.where(crumb, torch.minimum(cost, edge.boundary), cost)


def _is_crumb(region: View) -> Tensor:
    return (region.area < _LEAST_PART) & (region.confidence < 0.1)
