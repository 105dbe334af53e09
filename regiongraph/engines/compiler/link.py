"""A criterion as a C function on the kernel's rows: compiled if possible, else a call to torch."""

import ctypes
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from ...rag.tables import Tables
from ...rag.views import gather, views
from ..criterion import Criterion, sample
from ..kernel.load import layouts
from ..kernel.state import State
from ..recording import COMPILED
from .bounds import Range, bounds
from .emit import SIGNATURE, Program, emit
from .scalar import Scalar, Unsupported, lift, steps
from .trace import Tracer

_SIDES = ("a", "b", "edge")  # the addresses in a job
_TRACED = 2  # the fewest edges that show whether a criterion mixes them
_WORTH_VECTORISING = 1000  # edges for each step of a formula
_LARGE = 40_000  # edges, from which the code depends on their number, and tracing hardly counts


@dataclass
class Programs:
    """The cost, its bounds if available, and the errors that the torch fallback has raised."""

    cost: Program
    bounds: Program | None = None
    errors: list[BaseException] = field(default_factory=list)


def programs(criterion: Criterion, tables: Tables) -> Programs | None:
    """None if it must run `in_torch`. It is traced for a new `signature` or a large graph."""
    signature = criterion.signature if tables.ends.size(1) < _LARGE else None
    sides = zip(layouts(tables), (tables.schema.nodes, tables.schema.edges), strict=True)
    layout = tuple((*side.shapes.items(), *rules.values()) for side, rules in sides)
    if (compiled := COMPILED.get(signature).get(layout)) is None:
        try:
            compiled = _compiled(_formula(criterion, tables), tables)
            _check(compiled.cost, criterion, tables)
        except Unsupported as cause:
            criterion.warn_eager(str(cause))
            return None
        COMPILED.add(signature, layout, compiled)
    return compiled


@torch.inference_mode(False)  # there, torch would not split composite operations for the tracer
@torch.no_grad()
def _formula(criterion: Criterion, tables: Tables) -> Scalar:
    fetch = gather(tables, sample(tables)[:_TRACED])
    names = {"a": tables.nodes, "b": tables.nodes, "edge": tables.edges}
    try:
        tracer = Tracer()
        inputs = {
            (side, name): tracer.watch(fetch(side, name), (side, name))
            for side in _SIDES
            for name in names[side]
        }
        with tracer.recording():
            costs = criterion(
                *views(lambda *key: inputs[key], tables.schema, tables.dtype), _TRACED
            )
        formulas = [lift(cost) for cost in tracer.formulas(costs)]
    except Exception as error:  # it has run without the tracer, so the tracer is at fault
        raise Unsupported(f"something that failed to trace ({error!r})") from error
    for border, formula in enumerate(formulas):
        if any(step.op == "input" and step.value[-1] != border for step in steps([formula])):
            raise Unsupported("an operation across edges")
    return formulas[0]


def _compiled(cost: Scalar, tables: Tables) -> Programs:
    nodes, edges = layouts(tables)

    def locate(step: Scalar) -> tuple[int, int]:
        side, name, i, _ = step.value
        return _SIDES.index(side), (edges if side == "edge" else nodes).start(name) + i

    def range_of(step: Scalar) -> Range:
        """A job for bounds has five addresses: a's lows and highs, b's, and the edge."""
        slot, column = locate(step)
        low = Scalar("input", value=(2 * slot, column))
        return low, low if slot == 2 else Scalar("input", value=(2 * slot + 1, column))

    compiled, borders = Programs(emit([cost], 3, locate)), tables.ends.size(1)
    # Bounds hold while one region moves. A merge also changes its neighbours' degrees, and can turn
    # its edges.
    bounded = tables.nodes and not (tables.keeps("degree") or len(edges.opposites))
    limits = bounds(cost, range_of) if bounded else None
    # Compile bounds only if they save more than their compile time, which is seconds for hundreds
    # of bands.
    size = len(steps(limits or []))
    if limits and size <= max(2000, borders / 20):
        compiled.bounds = emit(
            limits, 5, lambda step: step.value, borders > _WORTH_VECTORISING * size
        )
    return compiled


def _check(program: Program, criterion: Criterion, tables: Tables) -> None:
    """Catch what no tracer sees, such as a cost that depends on the number of edges.

    That changes most costs, whereas rounding at a step of the formula may change a few.
    """
    fetch, count = gather(tables, borders := sample(tables)), len(borders)
    expected = criterion(*views(fetch, tables.schema, tables.dtype), count).cpu().numpy()
    nodes, edges = layouts(tables)
    sides = [
        layout.pack(
            {name: fetch(side, name) for name in layout.columns}, np.zeros((count, layout.width))
        )
        for side, layout in zip(_SIDES, (nodes, nodes, edges), strict=True)
    ]
    jobs = np.stack([one.ctypes.data + one.strides[0] * np.arange(count) for one in sides], axis=1)
    out = program.run(jobs, 1)[:, 0]
    if np.isclose(out, expected, rtol=1e-2, atol=1e-6, equal_nan=True).mean() < 0.5:
        raise Unsupported("values from outside torch's operations")


def in_torch(criterion: Criterion, tables: Tables, state: State) -> Programs:
    nodes, edges = zip((state.nodes, state.edges), layouts(tables), strict=True)
    stores = {"a": nodes, "b": nodes, "edge": edges}
    starts, strides, errors = _starts(state), _strides(state), list[BaseException]()

    def run(count: int, *_: int) -> None:
        def fetch(side: str, name: str) -> Tensor:
            table, layout = stores[side]
            values = table[rows[:, _SIDES.index(side)], layout.columns[name]]
            values = values.reshape(count, *layout.shapes[name])
            return torch.from_numpy(values).to(tables.dtype).to(tables.ends.device)

        state.out[:count] = np.nan  # stops the kernel, which an exception cannot pass through
        try:
            if not errors:
                rows = (state.jobs[: 3 * count].reshape(count, 3) - starts) // strides
                state.out[:count] = (
                    criterion(*views(fetch, tables.schema, tables.dtype), count).cpu().numpy()
                )
        except BaseException as error:
            errors.append(error)

    callback = SIGNATURE(run)
    address = ctypes.cast(callback, ctypes.c_void_p).value or 0
    return Programs(Program(address, np.empty(0), callback), errors=errors)


def _starts(state: State) -> np.ndarray:
    return np.array([table.ctypes.data for table in (state.nodes, state.nodes, state.edges)])


def _strides(state: State) -> np.ndarray:
    return np.array([table.strides[0] for table in (state.nodes, state.nodes, state.edges)])
