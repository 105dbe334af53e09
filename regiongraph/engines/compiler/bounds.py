"""Interval arithmetic: the range of a cost while each input stays within a range.

The merge kernel uses it to leave most edges of a large region unscored; see `kernel.hubs`.
Rounding is monotone, so the same float operations on the ends bound the computed cost itself.
NaN at both ends means that nothing is known.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np

from .ops import at_most, equal, less, maximum, minimum, select
from .scalar import COMPARISONS, Scalar, lift, negate, steps

Range = tuple[Scalar, Scalar]

_RISING = {"floor", "ceil", "trunc", "rint", "single", "atan", "tanh", "sinh", "asinh", "erf"}
_RISING |= {"exp", "exp2", "expm1"}
_MONOTONE_IN_DOMAIN = {"sqrt", "log", "log2", "log10", "log1p", "asin", "acos", "acosh", "atanh"}
_LGAMMA_LOWEST_AT = 1.4616321449683623


def bounds(cost: Scalar, range_of: Callable[[Scalar], Range]) -> Range | None:
    """The lowest and highest `cost`, given `range_of` each input; None if a step has no rule."""
    ranges: dict[Scalar, Range] = {}
    for step in steps([cost]):
        args = [ranges[arg] for arg in step.args]
        if step.op == "input":
            ranges[step] = range_of(step)
        elif all(low is high for low, high in args):
            point = Scalar(step.op, *(low for low, _ in args), value=step.value)
            ranges[step] = point, point
        elif (interval := _step(step, args)) is not None:
            ranges[step] = interval
        else:
            return None
    low, high = ranges[cost]
    # The C library's functions are monotone only up to their last digit.
    up, down = 1 + 1e-12, 1 - 1e-12
    return minimum(low * up, low * down), maximum(high * up, high * down)


def _step(step: Scalar, args: list[Range]) -> Range | None:
    op = step.op
    x, y = args[0], args[-1]
    if op in _RISING or op in ("add", "min", "max"):
        return Scalar(op, *(low for low, _ in args)), Scalar(op, *(high for _, high in args))
    if op in _MONOTONE_IN_DOMAIN:
        return _hull(Scalar(op, x[0]), Scalar(op, x[1]))
    if op == "sub":
        return x[0] - y[1], x[1] - y[0]
    if op == "neg":
        return -x[1], -x[0]
    if op == "abs":
        return _size(x)
    if op == "cosh":
        return Scalar(op, _size(x)[0]), Scalar(op, _size(x)[1])
    if op == "mul" and step.args[0] is step.args[1]:
        low, high = _size(x)
        return low * low, high * high
    if op == "mul":
        return _corners(op, x, y)
    if op == "div":
        return _only_if(maximum(less(0, y[0]), less(y[1], 0)), _corners(op, x, y))
    if op == "pow":
        return _only_if(at_most(0, x[0]), _corners(op, x, y))
    if op == "atan2":
        return _only_if(maximum(less(0, x[0]), less(0, y[0])), _corners(op, x, y))
    if op in ("sin", "cos"):  # neither is steeper than 1
        start, reach = Scalar(op, x[0]), x[1] - x[0] + 1e-15
        return start - reach, start + reach
    if op == "lt":
        return less(x[1], y[0]), negate(at_most(y[1], x[0]))
    if op == "le":
        return at_most(x[1], y[0]), negate(less(y[1], x[0]))
    if op == "eq" and step.args[0] is step.args[1]:  # the test for NaN
        return at_most(x[0], x[1]), lift(1)
    if op == "eq":
        surely = minimum(equal(x[0], y[1]), equal(x[1], y[0]))
        return surely, negate(maximum(less(x[1], y[0]), less(y[1], x[0])))
    if op == "lgamma":
        return _lgamma(x)
    if op == "load":
        return _load(step.value, x)
    if op == "select" and step.args[0].op in COMPARISONS:  # whose ends are 0 or 1, never NaN
        (surely, maybe), yes, no = args
        low = select(surely, yes[0], select(maybe, minimum(yes[0], no[0]), no[0]))
        return low, select(surely, yes[1], select(maybe, maximum(yes[1], no[1]), no[1]))
    if op == "select":
        yes, no = args[1:]
        true, false = less(0, _size(x)[0]), equal(_size(x)[1], 0)
        low = select(true, yes[0], select(false, no[0], minimum(yes[0], no[0])))
        return low, select(true, yes[1], select(false, no[1], maximum(yes[1], no[1])))
    return None


def _lgamma(x: Range) -> Range:
    """Convex for positive numbers. The margin covers rounding, which is not monotone here."""
    low = Scalar("lgamma", minimum(maximum(x[0], _LGAMMA_LOWEST_AT), x[1]))
    high = maximum(Scalar("lgamma", x[0]), Scalar("lgamma", x[1]))
    widened = low - (abs(low) + 1) * 1e-13, high + (abs(high) + 1) * 1e-13
    return _only_if(less(0, x[0]), widened)


def _load(table: np.ndarray, place: Range) -> Range:
    """One entry while the place is certain, else the range of the whole table."""
    entry, certain = Scalar("load", place[0], value=table), equal(*place)
    inside = minimum(at_most(0, place[0]), less(place[1], len(table)))
    low, high = select(certain, entry, table.min()), select(certain, entry, table.max())
    return _only_if(inside, (low, high))


def _hull(*values: Scalar) -> Range:
    return reduce(minimum, values), reduce(maximum, values)


def _corners(op: str, x: Range, y: Range) -> Range:
    return _hull(*(Scalar(op, p, q) for p in dict.fromkeys(x) for q in dict.fromkeys(y)))


def _size(x: Range) -> Range:
    return maximum(maximum(x[0], -x[1]), 0), maximum(-x[0], x[1])


def _only_if(condition: Scalar, x: Range) -> Range:
    return select(condition, x[0], math.nan), select(condition, x[1], math.nan)
