"""`OpenRegions`: the regions of a part of the scene that are not finished, and how parts join."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..image.georeference import Window
from ..rag.schema import Schema, rows
from ..rag.tables import Tables
from ..utils.forests import components
from .checkpoints import load_all, save

APART = -1


@dataclass(frozen=True)
class Seam:
    """The pairs of pixels that reach out of a part. Both parts list such a pair.

    Attributes:
        pair: (P, 3) row and column of its upper or left pixel, and 0 or 1 for the axis it lies on.
        node: (P,) the region of its inner pixel.
        claim: (P,) if both parts give the same and it is not `APART`, the pixels are of one region.
        edges: the edge features of the pair, where this part claims that its pixels are apart.
    """

    pair: Tensor
    node: Tensor
    claim: Tensor
    edges: Mapping[str, Tensor]

    def take(self, index: Tensor, renumbered: Tensor) -> "Seam":
        edges = {name: rows(values, index) for name, values in self.edges.items()}
        return Seam(self.pair[index], renumbered[self.node[index]], self.claim[index], edges)


@dataclass(frozen=True)
class OpenRegions:
    """`stage` (N,) is the first merge pass that each region has not completed."""

    tables: Tables
    stage: Tensor
    seam: Seam

    def save(self, path: Path) -> None:
        tables, seam = self.tables, self.seam
        tensors = dict(ends=tables.ends, stage=self.stage, pair=seam.pair, node=seam.node)
        stores = {"nodes/": tables.nodes, "edges/": tables.edges, "rim/": seam.edges}
        tensors |= {key + name: v for key, store in stores.items() for name, v in store.items()}
        arrays = {key: values.numpy() for key, values in {**tensors, "claim": seam.claim}.items()}
        save(
            path, {**arrays, "schema": np.array(json.dumps(tables.schema.plain()))}, compress=False
        )

    @staticmethod
    def load(path: Path) -> "OpenRegions":
        arrays = load_all(path)
        schema = Schema.from_plain(json.loads(str(arrays.pop("schema"))))
        t = {key: torch.from_numpy(values) for key, values in arrays.items()}
        nodes = {name: t[f"nodes/{name}"] for name in schema.nodes}
        edges, seam = ({n: t[f"{key}/{n}"] for n in schema.edges} for key in ("edges", "rim"))
        tables = Tables(len(t["stage"]), t["ends"], nodes, edges, schema)
        return OpenRegions(tables, t["stage"], Seam(t["pair"], t["node"], t["claim"], seam))


def pairs_around(window: Window) -> tuple[Tensor, Tensor, Tensor]:
    """All pairs across a window's border as in `Seam`, and row and column of their inner and outer
    pixels."""
    left, top, width, height = window
    x, y = torch.arange(left, left + width), torch.arange(top, top + height)
    inner = torch.cat(
        [
            *(torch.stack([torch.full_like(x, row), x], 1) for row in (top, top + height - 1)),
            *(torch.stack([y, torch.full_like(y, at)], 1) for at in (left, left + width - 1)),
        ]
    )
    sizes = torch.tensor([width, width, height, height])
    outward = torch.tensor([[-1, 0], [1, 0], [0, -1], [0, 1]]).repeat_interleave(sizes, dim=0)
    pair = torch.cat([inner.minimum(inner + outward), outward[:, 1:].abs()], dim=1)
    return pair, inner, inner + outward


def join(parts: Sequence[OpenRegions], window: Window) -> tuple[OpenRegions, Tensor]:
    """The open regions of the `window` that the parts fill, and the new node of each of theirs."""
    schema = parts[0].tables.schema
    if any(part.tables.schema != schema for part in parts):
        raise ValueError(
            "the method adds different features in different tiles; add the same features in every "
            "tile"
        )
    starts = np.cumsum([0, *(part.tables.count for part in parts)]).tolist()
    seams = [part.seam for part in parts]
    seam = Seam(
        torch.cat([seam.pair for seam in seams]),
        torch.cat([seam.node + start for seam, start in zip(seams, starts, strict=False)]),
        torch.cat([seam.claim for seam in seams]),
        _stacked([seam.edges for seam in seams]),
    )
    row, column, axis = seam.pair.T
    keys, order = ((row << 32) + 2 * column + axis).sort(stable=True)
    twice = (keys[1:] == keys[:-1]).nonzero().squeeze(1)
    one, other = order[twice], order[twice + 1]
    across = torch.stack([seam.node[one], seam.node[other]])
    same = (seam.claim[one] == seam.claim[other]) & (seam.claim[one] != APART)
    knows = torch.where(seam.claim[one] == APART, one, other)

    # Pairs inside a region count as edges too, since contraction takes them off its perimeter.
    ends = [part.tables.ends + start for part, start in zip(parts, starts, strict=False)]
    crossing = {name: rows(values, knows) for name, values in seam.edges.items()}
    nodes = _stacked([part.tables.nodes for part in parts])
    edges = _stacked([*(part.tables.edges for part in parts), crossing])
    tables = Tables(starts[-1], torch.cat([*ends, across], dim=1), nodes, edges, schema)
    cluster, count = components(across[:, same], tables.count)
    stage = torch.cat([part.stage for part in parts])  # 0 all along a seam
    stage = stage.new_zeros(count).index_copy(0, cluster, stage)

    left, top, width, height = window
    inside = (row >= top) & (row + 1 - axis < top + height)
    inside &= (column >= left) & (column + axis < left + width)
    seam = seam.take((~inside).nonzero().squeeze(1), cluster)
    return OpenRegions(tables.contract(cluster, count)[0], stage, seam), cluster


def _stacked(stores: Sequence[Mapping[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.cat([store[name] for store in stores]) for name in stores[0]}
