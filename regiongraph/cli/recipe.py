"""The merge options of `segment`, which a .rag file keeps so that it can be cut again."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from .. import criteria
from ..catalogue import SCHEDULES
from ..engines.criteria.common import NoPixels
from ..engines.method import parameters_of
from ..engines.setup import DEFAULT, Setup, look_up, set_up
from ..rag.graph import RegionGraph
from .console import note


@dataclass(frozen=True)
class Recipe:
    """None where not given. `level` is the number of regions found, before `min_area` acts."""

    criterion: str | None = None
    schedule: Any = None
    regions: int | None = None
    threshold: float | None = None
    min_area: int | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    level: int | None = None

    @staticmethod
    def of(graph: RegionGraph) -> "Recipe":
        with suppress(TypeError, ValueError):
            found = Recipe(**json.loads(graph.recipe)) if "recipe" in graph else Recipe()
            numbers = found.regions, found.threshold, found.min_area, found.level
            if (
                all(isinstance(number, int | float | None) for number in numbers)
                and found.schedule in (None, *SCHEDULES)
                and isinstance(found.parameters, dict)
            ):
                return found
        raise ValueError("the `recipe` in this .rag file is damaged; make it again with `segment`")

    def text(self) -> str:
        return json.dumps(asdict(self))

    @property
    def built_in(self) -> bool:
        """Only such a name may be taken from a file, which must never make us run code."""
        return self.criterion in criteria.__all__

    def takes(self, parameter: str) -> bool:
        return self.built_in and parameter in parameters_of(look_up(self.criterion or ""))

    def merges_anew(self, stored: "Recipe") -> bool:
        """Some methods' threshold is a parameter, not a cost at which their tree could be cut."""
        new_threshold = self.threshold not in (None, stored.threshold)
        reshapes = new_threshold and stored.takes("threshold")
        return bool(self.criterion or self.schedule or self.parameters or reshapes)

    def merging_like(self, stored: "Recipe") -> "Recipe":
        """With the stored criterion and its parameters, unless this names another."""
        if self.criterion or stored.criterion is None:
            return self
        if not stored.built_in:
            raise ValueError(f"this was merged by {stored.criterion}; name it with --criterion")
        if missing := sorted(stored._texts() - self.parameters.keys()):
            raise ValueError(f"a stored path is not followed; give --param {missing[0]}=... again")
        parameters = {**stored.parameters, **self.parameters}
        return replace(self, criterion=stored.criterion, parameters=parameters)

    def cutting(self, stored: "Recipe") -> "Recipe":
        """The stored recipe, at this one's level and least area where it has them."""
        if (self.regions, self.threshold) == (None, None):
            return replace(stored, min_area=self.min_area or stored.min_area)
        same = (self.regions, self.threshold) == (stored.regions, stored.threshold)
        if self.threshold is not None and not same and stored.schedule in ("mutual", "parallel"):
            note(
                f"costs rise and fall in a {stored.schedule} hierarchy, and a cut ends at the "
                f"first one over the threshold; add --schedule {stored.schedule} to merge again"
            )
        stops = dict(regions=self.regions, threshold=self.threshold, min_area=self.min_area)
        return replace(stored, level=stored.level if same else None, **stops)  # type: ignore[arg-type]

    def own_setup(self, graph: RegionGraph) -> Setup | None:
        """That of the stored criterion, unless it needs code, pixels or another file."""
        if self.built_in and not self._texts():
            stops = self.threshold if self.takes("threshold") else None, self.regions
            with suppress(NoPixels):
                return set_up(graph, self.criterion or "", self.parameters, self.schedule, *stops)
        return None

    def stored_setup(self, graph: RegionGraph) -> Setup:
        """How small regions merge in a stored hierarchy."""
        if setup := self.own_setup(graph):
            return setup
        note(f"small regions merge by {DEFAULT}; pass --criterion to use another")
        return set_up(graph, DEFAULT, {}, self.schedule)

    def _texts(self) -> set[str]:
        """The parameters that may be paths, which a file must not make us open."""
        return {name for name, value in self.parameters.items() if isinstance(value, str)}
