"""Derived features: functions of other features, computed again after each merge."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from ..utils.report import warn


@dataclass(frozen=True)
class Derived:
    """`function(region, *arguments)` for a node, or `function(a, b, edge, *arguments)` for an edge.

    Attributes:
        function: None if it was the user's own, and a file could not hold it.
        columns: if the stored feature has further or edited columns, those that are computed. The
            others combine by the feature's `Rule`.
    """

    function: Callable[..., Tensor] | None
    arguments: tuple = ()
    columns: tuple[int, ...] | None = None

    @property
    def storable(self) -> bool:
        return self.function is None or self.function in _BUILT_IN.values()

    def plain(self) -> dict[str, Any]:
        """For JSON. Only our own functions go by name, since a file must never make us run code."""
        name = next((name for name, known in _BUILT_IN.items() if known is self.function), None)
        return {"function": name, "arguments": self.arguments if name else ()}

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Derived":
        arguments = (tuple(one) if isinstance(one, list) else one for one in plain["arguments"])
        return Derived(plain["function"] and _BUILT_IN[plain["function"]], tuple(arguments))

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            # An error would hang a DataLoader, whose workers pickle in another thread.
            warn(
                f"a derived feature's function, {self.function!r}, cannot be pickled, so the "
                "pickled graph keeps only its values; define it with `def` at the top of a module",
            )
            return vars(replace(self, function=None))
        return vars(self)

    def __deepcopy__(self, memo: dict) -> "Derived":
        return self


def lost(name: str) -> str:
    return (
        f"the derived feature {name!r} cannot be computed after a merge, because a file does not "
        "hold its function; add it again with `derive`, or delete it"
    )


def mean_as_x(region: Any) -> Tensor:
    return region.mean.float()


def node_inputs(region: Any, scale: float) -> Tensor:
    """(N, 2C + 2), as `ToRegionGraph` describes. Stored node classifiers take exactly these."""
    area = region.area
    shape = torch.stack([area.log10() / 4, 4 * area.sqrt() / region.perimeter], dim=1)
    return torch.cat([region.mean / scale, region.std / scale, shape], dim=1).float()


def edge_inputs(a: Any, b: Any, edge: Any, scale: float) -> Tensor:
    """(2E, 3), as `ToRegionGraph` describes."""
    share = edge.length / torch.minimum(a.perimeter, b.perimeter)
    return torch.stack([edge.strength / scale, edge.length.log1p() / 4, share], dim=1).float()


def quantile(region: Any, name: str, bins: tuple[float, ...], q: float | tuple) -> Tensor:
    """Of the histogram `name`, whose values count as spread evenly inside each bin."""
    counts = getattr(region, name)
    if isinstance(q, tuple):
        return torch.stack([quantile(region, name, bins, one) for one in q], dim=-1)
    upto = counts.cumsum(dim=-1)
    rank = max(q, 1e-12) * upto[..., -1:]  # above 0, to pass the empty bins at the start
    edges, at = counts.new_tensor(bins), (upto < rank).sum(dim=-1, keepdim=True)
    above = (upto.gather(-1, at) - rank) / counts.gather(-1, at).clamp(min=1e-30)
    return (edges[at + 1] - above * edges.diff()[at])[..., 0]


def edge_quantile(a: Any, b: Any, edge: Any, *arguments: Any) -> Tensor:
    return quantile(edge, *arguments)


MEAN_AS_X = Derived(mean_as_x)

# These names stand in .rag files, so none may change.
_BUILT_IN: dict[str, Callable[..., Tensor]] = {
    "mean_as_x": mean_as_x,
    "node_inputs": node_inputs,
    "edge_inputs": edge_inputs,
    "quantile": quantile,
    "edge_quantile": edge_quantile,
}
