"""What `merge` asks of an engine."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from .constraints import Constraints
from .criterion import Criterion


@dataclass(frozen=True)
class MergeRequest:
    cost: Criterion
    schedule: str
    limit: float | Criterion  # the most that a merge may cost
    wanted: int  # the most merges
    progress: Callable[[int], None] = lambda done: None
    min_area: float = 0  # in rounds: if set, only smaller regions propose a merge
    # (N,) frozen regions, which must not merge. One whose cheapest edge leads to them freezes too.
    waiting: Tensor | None = None
    # With "greedy", at most one of these two is set. If `wary`, a region is also frozen if it
    # touches a frozen one when it is about to merge. With `takers`, a frozen region of at least
    # that area absorbs the neighbours that are sure to join it; no edge may then lie between two
    # frozen regions.
    wary: bool = False
    takers: float | None = None
    constraints: Constraints | None = None
    last_cost: Tensor | None = None  # (N,) from earlier merges
    # (N,) in a batch, the first node of each node's graph. Each merges as it would alone.
    offsets: Tensor | None = None
    pos: Tensor | None = None  # (N, 2) where the regions lie, if known
