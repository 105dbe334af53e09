"""What `merge` asks of an engine."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from .scoring import Criterion


@dataclass(frozen=True)
class Plan:
    cost: Criterion
    schedule: str
    limit: float | Criterion  # the most that a merge may cost
    wanted: int  # the most merges
    progress: Callable[[int], None] = lambda done: None
    min_area: float = 0  # in rounds: if set, only smaller regions propose a merge
    # (N,) regions that must not merge. Their borders still compete, and so hold neighbours back.
    waiting: Tensor | None = None
    # Under "greedy": the area from which a waiting region takes in the neighbours that are sure to
    # join it. No border may then lie between two waiting regions.
    takers: float | None = None
