"""Methods: criteria that look at the whole graph once, before merging starts."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from numbers import Real
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable)
SCORES = "confidence", "objectness"  # which a method may give each node, and the result keeps

# Inside a pairwise criterion: what gives the cost of a method that it calls on `a, b, edge`.
COMPOSER: ContextVar[Callable | None] = ContextVar("composer", default=None)


class Unprepared(BaseException):
    """A criterion has called a method that has not seen the graph yet.

    Not an `Exception`, so that a criterion's own `try` cannot swallow it.
    """

    def __init__(self, method: Callable, parameters: dict[str, Any]):
        super().__init__(
            f"the criterion calls {name_of(method)} only for some edges, or with parameters that "
            "change; call it in the same way each time"
        )
        self.method, self.parameters = method, parameters


def method(function: F) -> F:
    """Declare a criterion with a preparation step: a function `(graph, **parameters) -> dict`.

    `rg.merge` accepts such a method as its criterion, and calls it once, before merging. It can add
    features or compute scene-wide statistics. It returns arguments for `rg.merge`: "criterion", and
    optionally "graph" (the same graph, with more features), "threshold" and "schedule".

    It may also return "default_threshold", which applies unless the caller gives a stopping rule,
    and "start", a `Hierarchy` of fast initial merges from which the criterion continues. If the
    method has a parameter named `threshold` or `regions`, it receives the caller's value. It may
    return the constraints "seeds", "must_link" and "cannot_link" of `rg.merge` too.
    "confidence" and "objectness" are (N,) values from 0 to 1. They become features of the result,
    as means weighted by area, and `rg.segment` can drop regions by them.

    Inside another pairwise criterion, a method can be called as `(a, b, edge, **parameters)`. That
    gives the cost of its criterion, without its stopping rule, schedule or start.

    Examples:
        >>> @rg.method
        ... def relative(graph, share=0.5):
        ...     limit = share * float(graph.edge_strength.mean())
        ...     return dict(criterion="boundary_strength", threshold=limit)
        >>> graph = rg.build(np.array([[0, 1, 20, 22]]), "pixels")
        >>> rg.merge(graph, relative, share=0.2).cut().labels.tolist()
        [[0, 0, 1, 2]]
        >>> rg.score(graph, lambda a, b, edge: 2 * relative(a, b, edge))[:3].tolist()
        [2.0, 38.0, 4.0]
    """
    function.is_method = True  # type: ignore[attr-defined]
    if not inspect.isfunction(function):
        return function

    @wraps(function)
    def composable(*args: Any, **parameters: Any) -> Any:
        return _call(function, composable, args, parameters)

    return cast(F, composable)


def _call(function: Callable, declared: Callable, args: tuple, parameters: dict[str, Any]) -> Any:
    from ..rag.views import View  # which imports torch

    if len(args) < 3 or not isinstance(args[2], View):
        return function(*args, **parameters)
    if not isinstance(args[0], View):  # the `forward` of a model
        declared, args = args[0], args[1:]
    if len(args) != 3:
        raise TypeError(f"call {name_of(declared)} with (a, b, edge), and its parameters by name")
    if (compose := COMPOSER.get()) is None:
        raise Unprepared(declared, parameters)
    return compose(declared, parameters, args)


def is_method(function: object) -> bool:
    return getattr(getattr(function, "func", function), "is_method", False) is True


def name_of(function: Callable) -> str:
    plain = getattr(function, "func", function)  # through functools.partial
    return getattr(plain, "__name__", type(plain).__name__)


def parameters_of(function: Callable) -> dict[str, inspect.Parameter]:
    """Those after the image, the graph, or `a, b, edge`."""
    every = list(inspect.signature(getattr(function, "forward", function)).parameters.values())
    required = [p for p in every[:3] if p.default is p.empty and p.kind != p.KEYWORD_ONLY]
    return {p.name: p for p in every[3 if len(required) == 3 and not is_method(function) else 1 :]}


def takes(function: Callable, name: str) -> bool:
    """Whether a keyword of this name is the function's own, and so no option of ours."""
    known = parameters_of(function)
    return name in known or any(one.kind == one.VAR_KEYWORD for one in known.values())


def with_parameters(function: Callable, parameters: dict[str, Any]) -> Any:
    """`functools.partial`, but a wrong name, or text for a number, is refused at once."""
    if not parameters:
        return function
    known = parameters_of(function)
    unknown = [name for name in parameters if name not in known]
    if unknown and not any(p.kind == p.VAR_KEYWORD for p in known.values()):
        listed = ", ".join(known) or "none"
        raise TypeError(f"{name_of(function)} has no parameter {unknown[0]!r}; it has {listed}")
    for name, value in parameters.items():
        if (
            isinstance(value, str | list)
            and name in known
            and isinstance(known[name].default, Real)
        ):
            raise TypeError(f"`{name}` must be a number, got {value!r}")
    return partial(function, **parameters)
