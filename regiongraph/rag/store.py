"""`RegionStore`: PyG's storage of a graph's attributes, which keeps the features with their edges.

PyG's transforms write straight to the store, and most know only `edge_attr`. Those writes are
completed here. What a user writes to the graph goes through `put`, and is stored as it is.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data.storage import GlobalStorage, recursive_apply

from .directions import directions, is_edge_index
from .schema import Schema

put = GlobalStorage.__setitem__


class RegionStore(GlobalStorage):
    """It has no public name of its own, since each would take that name from users' features."""

    @property
    def edge_index(self) -> Tensor:
        return super().edge_index

    @edge_index.setter
    def edge_index(self, index: Tensor | None) -> None:
        for key, values in _following(self, index).items():
            put(self, key, values)
        put(self, "edge_index", index)

    def __getitem__(self, key: str) -> Any:
        if key == "x" and "x" not in self._mapping and "mean" in self._mapping:
            # It was deleted, or a dataset of the first release has stored the graph without it.
            put(self, "x", self._mapping["mean"].to(torch.float32, copy=True))
        return self._mapping[key]

    def __contains__(self, key: object) -> bool:
        return key in self._mapping

    def __setitem__(self, key: str, value: Any) -> None:
        # `ToUndirected` adds the reverse of each edge to it, although that is there already.
        ours = key == "edge_y" or (key.startswith("edge_") and _declares(self, key))
        if not (ours and _is_twice(value, self.get(key))):
            put(self, key, value)

    def apply(self, func: Callable, *args: str) -> "RegionStore":
        for key, value in self.items(*args):
            put(self, key, recursive_apply(value, func))
        return self

    # PyG guesses these from the number of rows, and from "edge" anywhere in the name.
    def is_node_attr(self, key: str) -> bool:
        return not key.startswith("edge_") if _declares(self, key) else super().is_node_attr(key)

    def is_edge_attr(self, key: str) -> bool:
        return key.startswith("edge_") if _declares(self, key) else super().is_edge_attr(key)


def schema_in(store: GlobalStorage) -> Schema | None:
    """That of a graph, or of the first graph of a batch."""
    schema = store.get("schema")
    schema = schema[0] if isinstance(schema, list) and schema else schema
    return schema if isinstance(schema, Schema) else None


def _declares(store: GlobalStorage, key: str) -> bool:
    return (schema := schema_in(store)) is not None and schema.declares(key)


def _is_twice(new: object, old: object) -> bool:
    if not (isinstance(new, Tensor) and isinstance(old, Tensor)):
        return False
    return (new.dtype, new.device) == (old.dtype, old.device) and torch.equal(new, 2 * old)


def _following(store: GlobalStorage, new: Any) -> dict[str, Tensor]:
    """The edge attributes for the columns of `new`, if those are known edges or self-loops.

    A new self-loop gets zeros. With other edges the nodes were renumbered, or the features cannot
    be known, which `tables_of` reports.
    """
    old, count = store.get("edge_index"), store.get("num_nodes")
    if not (is_edge_index(old) and is_edge_index(new) and old.device == new.device and count):
        return {}
    attributes = {
        key: values
        for key, values in store.items()
        if isinstance(values, Tensor) and values.shape[:1] == old.shape[1:]
        if key.startswith("edge_") and ("index" not in key or _declares(store, key))
    }
    if not (attributes and old.numel() and _in_step(attributes, old, count)):
        return {}
    keys, order = (old[0] * count + old[1]).sort()
    wanted = new[0] * count + new[1]
    place = torch.searchsorted(keys, wanted).clamp(max=len(keys) - 1)
    known = keys[place] == wanted
    # `RandomLinkSplit` moves the features first. A sort could pair them up only by chance.
    if new.shape == old.shape and (wanted.diff() < 0).any() and _in_step(attributes, new, count):
        return {}
    if not (known | (new[0] == new[1])).all():
        return {}
    column = torch.where(known, order[place], len(keys))
    padded = {k: torch.cat([v, torch.zeros_like(v[:1])]) for k, v in attributes.items()}
    return {key: values[column] for key, values in padded.items()}


def _in_step(attributes: dict[str, Tensor], index: Tensor, count: int) -> bool:
    """Whether both directions of each edge of `index` have the same built-in features."""
    try:
        forward, backward = directions(index, count)
    except ValueError:
        return False
    built_in = (attributes[key] for key in ("edge_length", "edge_strength") if key in attributes)
    return all(torch.equal(values[forward], values[backward]) for values in built_in)
