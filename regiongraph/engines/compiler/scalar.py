"""Formulas over float64 numbers. Truth is 1.0 or 0.0."""

from collections.abc import Iterable
from itertools import count
from typing import Any

_serial = count()

COMPARISONS = ("lt", "le", "eq")


class Unsupported(BaseException):
    """The criterion does something that has no formula here; the argument names it.

    Not an `Exception`, so that a criterion's own `try` cannot swallow it.
    """


class Scalar:
    """One step of a formula: `op` applied to `args`.

    Leaves are a "constant" with its `value`, and an "input" whose `value` says where to find it.
    A "linear" multiplies its `args` by the matrix in `value`, and a "pick" takes one result of it.
    A "load" is the entry of the flat array in `value` at its argument, or NaN outside the array.
    Every other `op` is listed in `emit`.
    """

    __slots__ = ("args", "op", "serial", "value")

    def __init__(self, op: str, *args: "Scalar | float", value: Any = None):
        self.op, self.value = op, value
        self.args = tuple(lift(arg) for arg in args)
        self.serial = next(_serial)

    def __add__(self, other: Any) -> "Scalar":
        return Scalar("add", self, other)

    def __sub__(self, other: Any) -> "Scalar":
        return Scalar("sub", self, other)

    def __mul__(self, other: Any) -> "Scalar":
        return Scalar("mul", self, other)

    def __truediv__(self, other: Any) -> "Scalar":
        return Scalar("div", self, other)

    def __rsub__(self, other: float) -> "Scalar":
        return Scalar("sub", other, self)

    def __rmul__(self, other: float) -> "Scalar":
        return Scalar("mul", other, self)

    def __rtruediv__(self, other: float) -> "Scalar":
        return Scalar("div", other, self)

    def __neg__(self) -> "Scalar":
        return Scalar("neg", self)

    def __abs__(self) -> "Scalar":
        return Scalar("abs", self)


def lift(value: Scalar | float) -> Scalar:
    return value if isinstance(value, Scalar) else Scalar("constant", value=float(value))


def negate(truth: Scalar) -> Scalar:
    return Scalar("select", truth, 0, 1)


def steps(results: Iterable[Scalar]) -> list[Scalar]:
    """All that the results depend on, each after its arguments."""
    visited, todo = set(), list(results)
    while todo:
        step = todo.pop()
        if step not in visited:
            visited.add(step)
            todo += step.args
    return sorted(visited, key=lambda step: step.serial)
