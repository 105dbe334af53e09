"""Calling a user's criterion, and checking what it gives."""

import inspect
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from ..rag.graph import RegionGraph
from ..rag.tables import Tables
from ..rag.views import Copies, View, gather, views
from .method import name_of


class Criterion:
    """A user's function or module, with a name for errors. Every engine calls it through this."""

    def __init__(self, function: Callable):
        self.name = name_of(function)
        self.function, self.pairwise = function, _is_pairwise(function, self.name)
        self.dtype, self.warned = torch.float64, False

    def __call__(self, a: View, b: View, edge: View, count: int) -> Tensor:
        """The (count,) float64 costs of a pairwise criterion. The caller looks for NaN."""
        try:
            cost = self.function(*(Copies(view, self.dtype) for view in (a, b, edge)))
        except RuntimeError as error:
            # Layers are float32 by default, and refuse float64 features.
            if self.dtype == torch.float32 or not {"dtype", "Double"} & set(str(error).split()):
                raise
            self.dtype = torch.float32
            return self(a, b, edge, count)
        return self._checked(cost, count, "edge; reduce over bands with dim=-1, or squeeze(-1)")

    def of_borders(self, tables: Tables, borders: Tensor | None = None) -> Tensor:
        """The costs of some columns of `tables.ends`, or of all."""
        if borders is None:
            borders = torch.arange(tables.ends.size(1), device=tables.ends.device)
        return self._without_nan(self(*views(gather(tables, borders), tables.schema), len(borders)))

    def of_graph(self, graph: RegionGraph) -> Tensor:
        """The costs that a graph criterion gives to the columns of `edge_index`."""
        cost = self._checked(self.function(graph), graph.num_edges, "column of edge_index")
        return self._without_nan(cost)

    def probe(self, tables: Tables) -> set[tuple[str, str]]:
        """Try a few edges, so that mistakes show at once. Gives each (side, feature) read."""
        borders, reads = sample(tables), set()
        fetch = gather(tables, borders)

        def noting(side: str, name: str) -> Tensor:
            reads.add((side, name))
            return fetch(side, name)

        cost = self._without_nan(self(*views(noting, tables.schema), len(borders)))
        alone = self.of_borders(tables, borders[:2])
        noise = 1e-6 + 1e-4 * float(cost.nan_to_num(0, 0, 0).abs().max())  # of float32 layers
        differs = not torch.allclose(cost[:2], alone, rtol=1e-2, atol=noise)
        if differs and torch.equal(cost, self.of_borders(tables, borders)):  # else it is random
            raise ValueError(
                f"the criterion {self.name} gives an edge a cost that depends on other edges; "
                "reduce over bands only (dim=-1), or write it as a function of the whole graph"
            )
        return reads

    def warn_eager(self, cause: str) -> None:
        if not self.warned:
            self.warned = True
            warnings.warn(
                f"the criterion {self.name} cannot be compiled, because it uses {cause}; "
                "it runs in torch with the same result, but many times slower",
                stacklevel=7,  # the caller of rg.merge
            )

    def nan_error(self) -> ValueError:
        return ValueError(
            f"the criterion {self.name} gave NaN for an edge; guard its divisions, logarithms, "
            "roots and arc cosines with clamp, or return inf for an edge that must not merge"
        )

    def _without_nan(self, cost: Tensor) -> Tensor:
        if cost.isnan().any():
            raise self.nan_error()
        return cost

    def _checked(self, cost: object, count: int, each: str) -> Tensor:
        if not isinstance(cost, Tensor):
            raise TypeError(
                f"the criterion {self.name} must return a tensor, got {type(cost).__name__}"
            )
        if cost.shape != (count,) and (count, cost.dim()) != (1, 0):  # squeeze() on one edge
            raise ValueError(
                f"the criterion {self.name} returned shape {tuple(cost.shape)}, "
                f"but must return ({count},), one cost for each {each}"
            )
        return cost.double().reshape(count)


class Limited(Criterion):
    """`cost`, made infinite where it is over `limit`."""

    def __init__(self, cost: Criterion, limit: Criterion):
        self.cost, self.limit = cost, limit
        self.name, self.pairwise = f"{cost.name} (with {limit.name})", True
        self.warned = cost.warned

    def __call__(self, a: View, b: View, edge: View, count: int) -> Tensor:
        cost, limit = self.cost(a, b, edge, count), self.limit(a, b, edge, count)
        return torch.where(limit.isnan(), limit, torch.where(cost > limit, torch.inf, cost))

    def warn_eager(self, cause: str) -> None:
        super().warn_eager(cause)
        self.cost.warned = True


def sample(tables: Tables) -> Tensor:
    """Edges from all over the graph. There are 19, because few images have that many bands."""
    return torch.arange(19, device=tables.ends.device) * tables.ends.size(1) // 19


def _is_pairwise(function: object, name: str) -> bool:
    if callable(function) and not isinstance(function, type):
        signature = inspect.signature(getattr(function, "forward", function))
        required = sum(p.default is p.empty for p in signature.parameters.values())
        for count in (1, 3) if required == 1 and "*" not in str(signature) else (3, 1):
            try:
                signature.bind(*[None] * count)
            except TypeError:
                continue
            return count == 3
    raise TypeError(
        f"the criterion {name} must be a function or a module's instance that takes "
        "(a, b, edge) or (graph); give any further arguments by name"
    )
