"""The "greedy" and "mutual" schedules on the CPU, through the compiled kernel."""

import sys

import numba
import numpy as np
import torch
from torch import Tensor

from ...rag.tables import Tables
from ..compiler.link import programs
from ..criterion import Criterion
from ..kernel.loop import advance
from ..kernel.state import ACCEPT, COST, NEAR, WAITS, State, allocate
from ..request import MergeRequest
from .rounds_torch import local_ends

_STRIDE = 8192  # merges between two chances to show progress or to be interrupted


def merge_compiled(tables: Tables, request: MergeRequest) -> tuple[Tensor, Tensor]:
    """The pairs and costs of a `Hierarchy`."""
    criterion, threshold, wanted = request.cost, request.limit, request.wanted
    if numba.config.DISABLE_JIT:
        raise ValueError(
            "merging needs numba's JIT; unset NUMBA_DISABLE_JIT, or use `schedule='parallel'`"
        )
    if request.constraints is not None:
        tables, criterion = request.constraints.as_features(tables, criterion)
    state = allocate(tables)
    run = state.run[0]
    if request.offsets is not None:
        a, b = local_ends(tables.ends, request.offsets).cpu().numpy()
        run["ranked"], state.edges.view(np.int32)[:, 2] = True, a ^ b
    if request.waiting is not None:
        _let_wait(state, request, request.waiting.cpu().numpy(), tables.ends.cpu().numpy())
    run["wanted"], run["mutual"] = wanted, request.schedule == "mutual"
    # A merge can swap `a` and `b`, and so turn a directed feature.
    run["reads_nodes"] = bool(tables.nodes) or len(state.opposites) > 0
    run["threshold"] = sys.float_info.max  # so an infinite cost never merges
    scorer = programs(criterion, tables, state)
    used, roles = {COST: (criterion, scorer)}, {"cost": scorer.cost, "bounds": scorer.bounds}
    if isinstance(threshold, Criterion):
        acceptor = programs(threshold, tables, state)
        used[ACCEPT], roles["accept"] = (threshold, acceptor), acceptor.cost
    else:
        run["threshold"] = min(threshold, run["threshold"])
    for role, program in roles.items():
        if program is not None:
            run[role], run[f"{role}_data"] = program.address, program.constants.ctypes.data

    while advance(state, min(wanted, int(run["merges"]) + _STRIDE)):
        request.progress(int(run["merges"]))
    if run["failed"]:
        culprit, compiled = used[run["failed"]]
        raise compiled.errors[0] if compiled.errors else culprit.nan_error()
    log = state.log[: run["merges"]]
    if request.schedule == "mutual":  # cheapest first within a round, and the last one cut short
        log = log[np.lexsort((log["tie"], log["cost"], log["round"]))[:wanted]]
    pairs = torch.from_numpy(np.stack([log["a"], log["b"]], axis=1, dtype=np.int64))
    return pairs.to(tables.ends.device), torch.from_numpy(log["cost"].copy()).to(tables.ends.device)


def _let_wait(state: State, request: MergeRequest, waiting: np.ndarray, ends: np.ndarray) -> None:
    run = state.run[0]
    run["wary"], run["takers"] = request.wary, request.takers is not None
    run["taker_area"] = request.takers or 0
    if request.wary:
        state.waiting[ends[::-1][waiting[ends]]] = NEAR
    state.waiting[waiting] = WAITS
