"""What `merge` asks of an engine."""

from collections.abc import Callable
from dataclasses import dataclass

from .scoring import Criterion


@dataclass(frozen=True)
class Plan:
    cost: Criterion
    schedule: str
    limit: float | Criterion  # the most that a merge may cost
    wanted: int  # the most merges
    progress: Callable[[int], None] = lambda done: None
    min_area: float = 0  # in rounds: if set, only smaller regions propose a merge
