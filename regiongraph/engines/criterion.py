"""Calling a user's criterion, and checking what it gives."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from ..rag.accessors import attributes_of, schema_of, tables_of
from ..rag.custom_features import with_derived
from ..rag.derived import MEAN_AS_X, Derived
from ..rag.graph import RegionGraph
from ..rag.schema import Schema
from ..rag.tables import Tables
from ..rag.views import (
    Copies,
    View,
    dtype_of,
    gather,
    graph_dtype,
    has_default_x,
    has_lifted,
    seen_as,
    views,
)
from ..utils.modules import all_evaluating, modules_in
from ..utils.report import notice, warn
from .method import Unprepared, name_of
from .recording import COMPILED, Recording, signature_of_ours


class Criterion:
    """A user's function or module, with a name for errors. Every engine calls it through this.

    A network says nowhere what it takes. So a criterion that fails on float64 features gets
    float32, and one that fails on the default `x` gets the `dataset_inputs`. Whatever it gives
    for a lifted edge, the cost is infinite.

    Attributes:
        dataset_inputs: the derived features that the graph would have in a dataset.
        is_limit: it is a `threshold` function, which may be a predicate.
        signature: after `probe`, what identifies its compiled code.
    """

    def __init__(
        self,
        function: Callable,
        dataset_inputs: Mapping[str, Derived] | None = None,
        is_limit: bool = False,
    ):
        self.name = name_of(function)
        self.function, self.pairwise = function, _is_pairwise(function, self.name)
        self.dataset_inputs, self.is_limit = dataset_inputs, is_limit
        self.modules = modules_in(function)
        self.dtype, self.takes_inputs, self.has_run, self.warned = (
            torch.float64,
            False,
            False,
            False,
        )
        self.signature: Hashable | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "signature": None}

    @property
    def is_ours(self) -> bool:
        module = self.function.__module__ if inspect.isfunction(self.function) else None
        return str(module).startswith("regiongraph.engines.criteria.") and not vars(self.function)

    def __call__(self, a: View, b: View, edge: View, count: int) -> Tensor:
        """The (count,) costs of a pairwise criterion. The caller looks for NaN."""
        own = dtype_of(a)

        def run(dtype: torch.dtype, takes_inputs: bool) -> Any:
            sides: tuple[View, ...] = a, b, edge
            if takes_inputs:
                sides = seen_as(sides, Schema({}, {}, self.dataset_inputs or {}))
            return self.function(
                *(Copies(view, dtype if own == torch.float64 else own) for view in sides)
            )

        cost = self._first_that_runs(run, (torch.float64, torch.float32), lambda: has_default_x(a))
        cost = self._checked(
            cost, count, own, "edge; reduce over bands with dim=-1, or squeeze(-1)"
        )
        return torch.where(edge.lifted > 0, torch.inf, cost) if has_lifted(edge) else cost

    def of_borders(self, tables: Tables, borders: Tensor | None = None) -> Tensor:
        """The costs of some columns of `tables.ends`, or of all."""
        if borders is None:
            borders = torch.arange(tables.ends.size(1), device=tables.ends.device)
        return self._without_nan(
            self(*views(gather(tables, borders), tables.schema, tables.dtype), len(borders))
        )

    def of_graph(self, graph: RegionGraph) -> Tensor:
        """The costs that a graph criterion gives to the columns of `edge_index`."""

        def run(_: torch.dtype, takes_inputs: bool) -> Any:
            inputs = self.dataset_inputs if takes_inputs else None
            return self.function(with_derived(graph, inputs) if inputs else graph)

        def is_default() -> bool:
            return tables_of(graph).schema.derived.get("x") == MEAN_AS_X

        cost = self._first_that_runs(run, (torch.float64,), is_default)
        dtype = graph_dtype(attributes_of(graph))
        cost = self._checked(cost, graph.num_edges, dtype, "column of edge_index")
        if schema_of(graph).has_lifted:
            cost = torch.where(graph.edge_lifted > 0, torch.inf, cost)
        return self._without_nan(cost)

    def probe(self, tables: Tables, to_compile: bool = False) -> set[tuple[str, str]]:
        """Try a few edges, so that mistakes show at once. Gives each (side, feature) read."""
        self.signature = (
            signature_of_ours(self.function, tables) if to_compile and self.is_ours else None
        )
        if "reads" in (known := COMPILED.get(self.signature)):
            return set(known["reads"])
        borders, reads, to_record = sample(tables), set(), to_compile and self.signature is None
        fetch, recording = gather(tables, borders), Recording(count := len(borders))

        def noting(side: str, name: str) -> Tensor:
            reads.add((side, name))
            return recording.fetch(fetch, side, name)

        sides = views(noting, tables.schema, tables.dtype)
        with recording if to_record else nullcontext():
            cost = self(*sides, count)
        self.signature = recording.signature(cost) if to_record else self.signature
        if COMPILED.get(self.signature):  # it has passed these checks, and the kernel finds NaN
            return reads
        self._without_nan(cost)
        alone = self.of_borders(tables, borders[:2])
        noise = 1e-6 + 1e-4 * float(cost.nan_to_num(0, 0, 0).abs().max())  # of float32 layers
        differs = not torch.allclose(cost[:2], alone, rtol=1e-2, atol=noise)
        if differs and torch.equal(cost, self.of_borders(tables, borders)):  # else it is random
            raise ValueError(
                f"the criterion {self.name} gives an edge a cost that depends on other edges; "
                "reduce over bands only (dim=-1), or write it as a function of the whole graph"
            )
        if not to_record:
            COMPILED.add(self.signature, "reads", frozenset(reads))
        return reads

    def warn_eager(self, cause: str) -> None:
        if not self.warned:
            self.warned = True
            warn(
                f"the criterion {self.name} cannot be compiled, because it uses {cause}; "
                "it runs in torch with the same result, but many times slower",
            )

    def nan_error(self) -> ValueError:
        return ValueError(
            f"the criterion {self.name} gave NaN for an edge; guard its divisions, logarithms, "
            "roots and arc cosines with clamp, or return inf for an edge that must not merge"
        )

    def _first_that_runs(
        self,
        run: Callable[[torch.dtype, bool], Any],
        dtypes: tuple[torch.dtype, ...],
        has_default_x: Callable[[], bool],
    ) -> Any:
        with all_evaluating(self.modules) if self.modules else nullcontext():
            try:
                result, self.has_run = run(self.dtype, self.takes_inputs), True
                return result
            except Unprepared as call:
                if self.has_run:
                    raise ValueError(str(call)) from None
                raise
            except Exception as error:
                # Later, only a layer behind an `if` is a reason to try again.
                if self.has_run and type(error) is not RuntimeError:
                    raise
                first = error
            ways = [(dtype, False) for dtype in dtypes[1:] if not self.takes_inputs]
            if self.dataset_inputs and not self.has_run and has_default_x():
                ways += [(dtype, True) for dtype in dtypes]
            for way in ways:
                try:
                    result = run(*way)
                except Exception as error:
                    first = first if way[1] else error  # behind the dtype, the real mistake shows
                    continue
                (self.dtype, self.takes_inputs), self.has_run = way, True
                if self.takes_inputs and self.dataset_inputs:
                    scale = self.dataset_inputs["x"].arguments[0]
                    notice(
                        f"{self.name} fails on the mean colours as `x`, so it gets the `x` of a "
                        f"dataset, with pixels divided by {scale:g}; "
                        "for another scale or a backbone, use `ToRegionGraph.criterion`"
                    )
                return result
        raise first

    def _without_nan(self, cost: Tensor) -> Tensor:
        if cost.isnan().any():
            raise self.nan_error()
        return cost

    def _checked(self, cost: object, count: int, wanted: torch.dtype, each: str) -> Tensor:
        if not isinstance(cost, Tensor):
            raise TypeError(
                f"the criterion {self.name} must return a tensor, got {type(cost).__name__}"
            )
        if (shape := cost.shape) != (count,) and (count, len(shape)) != (1, 0):  # squeeze() on one
            raise ValueError(
                f"the criterion {self.name} returned shape {tuple(shape)}, "
                f"but must return ({count},), one cost for each {each}"
            )
        if (dtype := cost.dtype) == torch.bool and self.is_limit:
            cost = torch.where(cost, torch.inf, -torch.inf)
        elif dtype == torch.bool or dtype.is_complex:
            raise TypeError(
                f"the criterion {self.name} returned {dtype}, but a cost is a real number; give a "
                "test of whether to merge as `threshold`"
            )
        cost = cost if cost.dtype == wanted else cost.to(wanted)
        return cost if shape else cost.reshape(count)


class Wrapped(Criterion):
    """A pairwise criterion that an engine makes out of others, which are probed already."""

    def __init__(self, name: str, kind: Hashable, *inner: Criterion):
        self.name, self.pairwise, self.inner, self.warned = name, True, inner, inner[0].warned
        signatures = [criterion.signature for criterion in inner]
        self.signature = None if None in signatures else (kind, *signatures)

    def warn_eager(self, cause: str) -> None:
        super().warn_eager(cause)
        criterion: Criterion = self
        while isinstance(criterion, Wrapped):
            criterion = criterion.inner[0]
            criterion.warned = True


class Limited(Wrapped):
    """`cost`, made infinite where it is over `limit`."""

    def __init__(self, cost: Criterion, limit: Criterion):
        super().__init__(f"{cost.name} (with {limit.name})", "limited", cost, limit)

    def __call__(self, a: View, b: View, edge: View, count: int) -> Tensor:
        cost, limit = (criterion(a, b, edge, count) for criterion in self.inner)
        return torch.where(limit.isnan(), limit, torch.where(cost > limit, torch.inf, cost))


def sample(tables: Tables) -> Tensor:
    """Edges from all over the graph. There are 19, because few images have that many bands."""
    return torch.arange(19, device=tables.ends.device) * tables.ends.size(1) // 19


def _is_pairwise(function: object, name: str) -> bool:
    if inspect.isfunction(function) and not (function.__defaults__ or vars(function)):
        code = function.__code__  # the usual case, without the slow `signature`
        if (code.co_argcount, code.co_kwonlyargcount) == (3, 0):
            return True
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
