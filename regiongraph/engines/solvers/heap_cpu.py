"""The "greedy" and "mutual" schedules on the CPU, through the compiled kernel."""

import sys

import numba
import numpy as np
import torch
from torch import Tensor

from ...rag.tables import Tables
from ...utils.memory import release_memory
from ..compiler.emit import Program
from ..compiler.link import in_torch, programs
from ..criterion import Criterion
from ..kernel.edge_loop import merge_band, start_edges
from ..kernel.load import Source, allocate, source_of
from ..kernel.loop import advance
from ..kernel.state import ACCEPT, COST, FIXED, FULL, NEAR, WAITS, State
from ..request import MergeRequest
from .blocks import Start, merge_in_blocks

_STRIDE = 8192  # merges between two chances to show progress or to be interrupted
_MANY = 1_000_000  # regions, from which reordering them saves more than it costs
_BAND = 8192  # the fewest edges in a band of `edge_loop`


def merge_compiled(tables: Tables, request: MergeRequest) -> tuple[Tensor, Tensor]:
    """The pairs and costs of a `Hierarchy`."""
    merges = _merged(tables, request, True)
    if merges is None and FIXED in tables.edges:
        raise MemoryError("the graph has too many edges for `constrained`; give `strides`")
    merges = merges or _merged(tables, request, False)
    assert merges is not None
    if tables.count > _MANY:
        release_memory()  # of the blocks
    return merges


def _merged(tables: Tables, request: MergeRequest, by_edges: bool) -> tuple[Tensor, Tensor] | None:
    """With `by_edges`, by `edge_loop` if that applies; None if its hash tables have overflowed."""
    criterion, threshold, wanted = request.cost, request.limit, request.wanted
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "merging needs numba's JIT; unset NUMBA_DISABLE_JIT, or use `schedule='parallel'`"
        )
    if request.constraints is not None:
        tables, criterion = request.constraints.as_features(tables, criterion)
    # A merge can swap `a` and `b`, and so turn a directed feature.
    reads_nodes = bool(tables.nodes) or any(rule.directed for rule in tables.schema.edges.values())
    by_edges &= request.schedule == "greedy" and request.waiting is None and not reads_nodes
    used = {COST: criterion, **({ACCEPT: threshold} if isinstance(threshold, Criterion) else {})}
    compiled = {role: programs(one, tables) for role, one in used.items()}
    # The largest float, so that an infinite cost never merges.
    most = min(np.inf if isinstance(threshold, Criterion) else threshold, sys.float_info.max)

    def load(source: Source, pos: np.ndarray | None = None) -> State:
        state = allocate(tables, source, by_edges, pos)
        run = state.run[0]
        run["wanted"], run["mutual"] = wanted, request.schedule == "mutual"
        run["reads_nodes"], run["threshold"] = reads_nodes, most
        for role, one in used.items():
            compiled[role] = compiled[role] or in_torch(one, tables, state)
        scorer, acceptor = compiled[COST], compiled.get(ACCEPT)
        assert scorer is not None
        roles = dict(cost=scorer.cost, bounds=scorer.bounds, accept=acceptor and acceptor.cost)
        for name, program in roles.items():
            if isinstance(program, Program):
                run[name], run[f"{name}_data"] = program.address, program.constants.ctypes.data
        return state

    start = Start(source_of(tables, request.offsets))
    free = request.schedule == "greedy" and request.waiting is None
    pos = request.pos.float().numpy(force=True) if free and request.pos is not None else None
    # A merge changes its neighbours' degree too, which the blocks' checks do not cover.
    local = compiled[COST] and len(used) == 1 and not (by_edges or tables.keeps("degree"))
    if pos is not None and local and request.offsets is None:
        start = merge_in_blocks(start, pos, load, most, wanted, request.progress)
        pos = start.of(pos)
    state = load(start.source, pos if start.source.size > _MANY else None)
    run, done = state.run[0], start.done
    run["wanted"] = max(wanted - done, 0)
    if request.waiting is not None:
        _let_wait(state, request, request.waiting.cpu().numpy(), tables.ends.cpu().numpy())
    if by_edges:
        _merge_by_edges(state, request)
    else:
        while advance(state, min(int(run["wanted"]), int(run["merges"]) + _STRIDE)):
            request.progress(done + int(run["merges"]))
    if run["failed"] == FULL:
        return None
    if run["failed"]:
        errors = getattr(compiled[run["failed"]], "errors", None)
        raise errors[0] if errors else used[run["failed"]].nan_error()
    log = state.log[: run["merges"]]
    if request.schedule == "mutual":  # cheapest first within a round, and the last one cut short
        log = log[np.lexsort((log["tie"], log["cost"], log["round"]))[:wanted]]
    log = start.then(log)[:wanted]
    pairs = torch.from_numpy(np.stack([log["a"], log["b"]], axis=1, dtype=np.int64))
    costs = torch.from_numpy(log["cost"].copy()).to(tables.dtype)
    return pairs.to(tables.ends.device), costs.to(tables.ends.device)


def _merge_by_edges(state: State, request: MergeRequest) -> None:
    """Feed `edge_loop` with bands of costs, until one has reached the threshold."""
    run, count = state.run[0], len(state.edges)
    start_edges(state, costs := np.empty(count), ties := np.empty(count, np.int32))
    sampled = costs[:: count // _BAND | 1]
    while run["merges"] < run["wanted"] and not run["failed"]:
        last = len(sampled) * max(_BAND, count // 24) // count
        most = np.partition(sampled, last)[last] if last < len(sampled) else np.inf
        most = min(most, run["threshold"])
        if not len(band := np.flatnonzero(costs <= most)):
            break
        order, own = in_order(costs[band], ties[band])
        merge_band(state, costs, band[order], own, most)
        request.progress(int(run["merges"]))


def in_order(costs: np.ndarray, ties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order by cost and then tie, and the sorted costs. numpy does not vectorise `lexsort`."""
    costs = costs[order := costs.argsort()]
    rank = np.concatenate([[0], costs[1:] != costs[:-1]]).cumsum()
    if rank[-1] < len(costs) - 1:
        order = order[((rank << 32) + ties[order]).argsort()]
    return order, costs


def _let_wait(state: State, request: MergeRequest, waiting: np.ndarray, ends: np.ndarray) -> None:
    run = state.run[0]
    run["wary"], run["takers"] = request.wary, request.takers is not None
    run["taker_area"] = request.takers or 0
    if request.wary:
        state.waiting[ends[::-1][waiting[ends]]] = NEAR
    state.waiting[waiting] = WAITS
