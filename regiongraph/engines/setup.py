"""From what the caller asks for to the graph, cost, threshold and schedule that engines take."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..rag.graph import RegionGraph
from . import criteria
from .method import is_method, name_of, parameters_of, with_parameters
from .scoring import Criterion

DEFAULT = "contrast"


class Setup(NamedTuple):
    graph: RegionGraph
    criterion: Criterion
    threshold: Any
    schedule: str


def look_up(criterion: Callable | str) -> Any:
    if not isinstance(criterion, str):
        return criterion
    if criterion not in criteria.__all__:
        known = ", ".join(criteria.__all__)
        raise ValueError(f"there is no criterion {criterion!r}; choose from {known}")
    return getattr(criteria, criterion)


def set_up(
    graph: RegionGraph,
    criterion: Callable | str,
    parameters: dict[str, Any],
    schedule: str | None = None,
    threshold: Any = None,
    regions: int | None = None,
) -> Setup:
    """Bind the parameters, and run the criterion if it is a method."""
    function = with_parameters(look_up(criterion), parameters)
    if not is_method(function):
        return Setup(graph, Criterion(function), threshold, schedule or "greedy")
    graph._tables()  # a method may trust the graph
    name, takes = name_of(function), parameters_of(function)
    stops = {"regions": regions, "threshold": None if callable(threshold) else threshold}
    stops = {key: value for key, value in stops.items() if key in takes and value is not None}
    asked = function(graph, **stops)
    if not isinstance(asked, dict) or not {"criterion"} <= asked.keys() <= set(Setup._fields):
        raise TypeError(
            f"the method {name} must return a dict with `criterion`, "
            "and optionally `graph`, `threshold` and `schedule`"
        )
    prepared, own = asked.get("graph", graph), asked.get("threshold")
    if not isinstance(prepared, RegionGraph) or prepared.num_nodes != graph.num_nodes:
        raise ValueError(f"the method {name} must return the graph that it got, with all its nodes")
    if "threshold" in stops:
        threshold = None
    if own is not None and threshold is not None:
        raise ValueError(
            f"{name} sets its own threshold from its parameters ({', '.join(takes)}); "
            "change those, and leave the threshold out"
        )
    threshold = own if threshold is None else threshold
    return set_up(prepared, asked["criterion"], {}, schedule or asked.get("schedule"), threshold)
