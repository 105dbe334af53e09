"""Where `object_size` goes: to a criterion with such a parameter, or to the automatic level."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from ..engines.method import name_of, parameters_of

NAME = "object_size"


def check_object_size(width: object) -> None:
    if width is not None and not (isinstance(width, Real) and 1 <= float(width) < math.inf):
        raise ValueError(f"`object_size` must be a width in pixels, 1 or more; got {width!r}")


def route(
    width: float | None, criterion: Callable | None, parameters: Mapping[str, Any], stopped: bool
) -> tuple[dict[str, Any], float | None]:
    """The parameters of the criterion, and the width that guides the automatic level.

    `stopped` is whether the caller has given `regions` or `threshold`.
    """
    if width is None:
        return dict(parameters), None
    if criterion is not None and NAME in parameters_of(criterion):
        if NAME in parameters:
            raise ValueError("give `object_size` once, and not also through `param`")
        return {**parameters, NAME: width}, None
    if stopped:
        raise ValueError(
            "`object_size` guides the automatic level, so it cannot be combined with `regions` or "
            "`threshold`; give one of them"
        )
    return dict(parameters), width


def check_no_own_stop(criterion: Callable, threshold: object) -> None:
    """`threshold` is that of the prepared criterion, when the automatic level has a width."""
    if threshold is not None:
        raise ValueError(
            f"{name_of(criterion)} has its own stopping rule, so `object_size` cannot select the "
            "level; leave it out, and change the parameters of the criterion"
        )
