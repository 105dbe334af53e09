"""What each torch operation means, as formulas on scalars.

Views need no rule, and an operation without one is tried through torch's decomposition of it.
Arguments are named as in ATen's schemas.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .emit import LIBM
from .scalar import Scalar, Unsupported, lift, negate

minimum, maximum, select = partial(Scalar, "min"), partial(Scalar, "max"), partial(Scalar, "select")
less, at_most, equal = partial(Scalar, "lt"), partial(Scalar, "le"), partial(Scalar, "eq")
sqrt = partial(Scalar, "sqrt")


def truth(x: Any) -> Scalar:
    return select(x, 1, 0)


def _times(x: Any, alpha: float) -> Any:
    return x if alpha == 1 else lift(x) * alpha


def _power(x: Any, exponent: Any) -> Scalar:
    """The exponents that torch itself takes without `pow`, and in the same way."""
    if isinstance(exponent, Scalar) or exponent not in (-2, -1, -0.5, 0.5, 1, 2, 3):
        return Scalar("pow", x, exponent)
    size = abs(exponent)
    result = sqrt(x) if size == 0.5 else reduce(Scalar.__mul__, [x] * int(size))
    return result if exponent > 0 else lift(1) / result


def _remainder(x: Any, y: Any) -> Scalar:
    rest = Scalar("fmod", x, y)
    return select(less(rest * y, 0), rest + y, rest)


def _divide(x: Any, y: Any, rounding_mode: str | None = None) -> Scalar:
    if rounding_mode == "floor":  # floor(x / y) is wrong where the quotient rounds up
        return select(y, Scalar("rint", (lift(x) - _remainder(x, y)) / y), lift(x) / y)
    return lift(x) / y if rounding_mode is None else Scalar("trunc", lift(x) / y)


def _clamp(x: Scalar, min: Any = None, max: Any = None) -> Scalar:
    x = x if min is None else maximum(x, min)
    return x if max is None else minimum(x, max)


def _round(x: Scalar, decimals: int = 0) -> Scalar:
    return Scalar("rint", x * 10.0**decimals) / 10.0**decimals


def _logit(x: Scalar, eps: float | None = None) -> Scalar:
    if eps is not None and eps >= 0:
        x = select(less(x, eps), eps, minimum(x, 1 - eps))
    return Scalar("log", x / (1 - x))


def _times_log(log: str, x: Any, y: Any) -> Scalar:
    """Zero where `x` is, unless `y` is NaN."""
    return select(x, Scalar(log, y) * x, select(equal(y, y), 0, math.nan))


def _entropy(x: Scalar) -> Scalar:
    return select(less(x, 0), -math.inf, select(x, -x * Scalar("log", x), 0))


def _keep(x: Scalar, *_: Any, **__: Any) -> Scalar:
    return x  # the tracer converts every result to its dtype


# These get one element of each tensor, and other arguments as they are.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: partial(Scalar, name) for name in LIBM},
    **{name: partial(Scalar, name) for name in ("abs", "neg", "sqrt", "floor", "ceil", "trunc")},
    "lgamma": partial(Scalar, "lgamma"),
    "clone": _keep,
    **dict.fromkeys(("copy", "copy_to"), lambda _, source, non_blocking=False: source),
    "fill": lambda _, value: value,
    "zero": lambda _: 0,
    "add": lambda x, y, alpha=1: lift(x) + _times(y, alpha),
    "sub": lambda x, y, alpha=1: lift(x) - _times(y, alpha),
    "rsub": lambda x, y, alpha=1: lift(y) - _times(x, alpha),
    "mul": lambda x, y: lift(x) * y,
    "div": _divide,
    "floor_divide": partial(_divide, rounding_mode="floor"),
    "remainder": _remainder,
    "pow": _power,
    "reciprocal": lambda x: lift(1) / x,
    "rsqrt": lambda x: lift(1) / sqrt(x),
    "round": _round,
    "sign": lambda x: less(0, x) - less(x, 0),
    "sgn": lambda x: less(0, x) - less(x, 0),
    "rad2deg": lambda x: x * (180 / math.pi),
    "deg2rad": lambda x: x * (math.pi / 180),
    "sigmoid": lambda x: lift(1) / (Scalar("exp", -x) + 1),
    "logit": _logit,
    "xlogy": partial(_times_log, "log"),
    "special_xlog1py": partial(_times_log, "log1p"),
    "special_entr": _entropy,
    "relu": lambda x: maximum(x, 0),
    "minimum": minimum,
    "maximum": maximum,
    "fmin": lambda x, y: select(equal(x, x), select(less(y, x), y, x), y),
    "fmax": lambda x, y: select(equal(x, x), select(less(x, y), y, x), y),
    "hypot": lambda x, y: sqrt(x * x + y * y),
    "logaddexp": lambda x, y: maximum(x, y) + Scalar("log1p", Scalar("exp", -abs(x - y))),
    "clamp": _clamp,
    "clamp_min": maximum,
    "clamp_max": minimum,
    "where": select,
    "masked_fill": lambda x, mask, value: select(mask, value, x),
    "lt": less,
    "le": at_most,
    "gt": lambda x, y: less(y, x),
    "ge": lambda x, y: at_most(y, x),
    "eq": equal,
    "ne": lambda x, y: negate(equal(x, y)),
    "isnan": lambda x: negate(equal(x, x)),
    "isinf": lambda x: equal(abs(x), math.inf),
    "logical_not": negate,
    "logical_and": lambda x, y: minimum(truth(x), truth(y)),
    "logical_or": lambda x, y: maximum(truth(x), truth(y)),
    "logical_xor": lambda x, y: negate(equal(truth(x), truth(y))),
}


def _total(values: Sequence[Scalar]) -> Scalar:
    return reduce(Scalar.__add__, values)


def _norm(values: Sequence[Scalar], ord: float | None = 2) -> Scalar:
    if ord is None or ord == 2:
        return sqrt(_total([x * x for x in values]))
    if math.isinf(ord):
        return reduce(maximum if ord > 0 else minimum, map(abs, values))
    if ord == 0:
        return _total([truth(x) for x in values])
    return _power(_total([_power(abs(x), ord) for x in values]), 1 / ord)


def _variance(values: Sequence[Scalar], correction: float | None) -> Scalar:
    mean = _total(values) / len(values)
    freedom = max(len(values) - (1 if correction is None else correction), 0)
    return _total([_power(x - mean, 2) for x in values]) / freedom


def _logsumexp(values: Sequence[Scalar]) -> Scalar:
    top = reduce(maximum, values)
    top = select(equal(abs(top), math.inf), 0, top)
    return Scalar("log", _total([Scalar("exp", x - top) for x in values])) + top


def _position(values: Sequence[Scalar], extreme: Callable) -> Scalar:
    best, index = reduce(extreme, values), lift(0)
    for i in reversed(range(len(values))):
        # As in torch, the first NaN is the extreme.
        index = select(equal(values[i], values[i]), select(equal(values[i], best), i, index), i)
    return index


# These get the values along the reduced axes and the named arguments. A list is several results.
REDUCTIONS: dict[str, Callable[[Sequence[Scalar], dict], Any]] = {
    "sum": lambda v, _: _total(v),
    "mean": lambda v, _: _total(v) / len(v),
    "prod": lambda v, _: reduce(Scalar.__mul__, v),
    "amin": lambda v, _: reduce(minimum, v),
    "amax": lambda v, _: reduce(maximum, v),
    "argmin": lambda v, _: _position(v, minimum),
    "argmax": lambda v, _: _position(v, maximum),
    "min": lambda v, _: [reduce(minimum, v), _position(v, minimum)],
    "max": lambda v, _: [reduce(maximum, v), _position(v, maximum)],
    "all": lambda v, _: reduce(minimum, map(truth, v)),
    "any": lambda v, _: reduce(maximum, map(truth, v)),
    "logsumexp": lambda v, _: _logsumexp(v),
    "norm": lambda v, named: _norm(v, named.get("p")),
    "linalg_vector_norm": lambda v, named: _norm(v, named.get("ord")),
    "var": lambda v, named: _variance(v, named.get("correction")),
    "std": lambda v, named: sqrt(_variance(v, named.get("correction"))),
}

# These only move the elements of their first argument, so torch can run them on element numbers.
MOVES = {"cat", "stack", "index", "index_select", "gather", "flip", "roll", "repeat"}
MOVES |= {"tril", "triu", "diag_embed"}  # which fill the rest with zeros


def _matmul(x: np.ndarray, y: np.ndarray) -> Any:
    """A constant matrix stays data: a layer written out in full would take minutes to compile."""
    if x.ndim == y.ndim == 2 and y.dtype != object and y.size > 32:
        layers = [Scalar("linear", *row, value=y) for row in x]
        return np.array([[Scalar("pick", a, value=j) for j in range(y.shape[1])] for a in layers])
    if x.size * y.shape[-1] > 50_000:
        raise Unsupported("a large product of matrices")
    return np.frompyfunc(lift, 1, 1)(x) @ y


def _addmm(bias: Any, x: np.ndarray, y: np.ndarray, beta: float = 1, alpha: float = 1) -> Any:
    def add(product: Scalar, offset: Any) -> Scalar:
        return _times(product, alpha) + _times(offset, beta)

    return np.frompyfunc(add, 2, 1)(_matmul(x, y), bias)


def _cross(x: np.ndarray, y: np.ndarray, dim: int = -1) -> np.ndarray:
    x, y = np.frompyfunc(lift, 1, 1)(x), np.frompyfunc(lift, 1, 1)(y)
    return np.roll(x, -1, dim) * np.roll(y, 1, dim) - np.roll(x, 1, dim) * np.roll(y, -1, dim)


def _softmax(x: np.ndarray, dim: int, half_to_float: bool = False, log: bool = False) -> Any:
    shifted = x - np.frompyfunc(maximum, 2, 1).reduce(x, dim, keepdims=True)
    powers = np.frompyfunc(partial(Scalar, "exp"), 1, 1)(shifted)
    total = powers.sum(dim, keepdims=True)
    return shifted - np.frompyfunc(partial(Scalar, "log"), 1, 1)(total) if log else powers / total


def _convolution(
    x: np.ndarray,
    weight: np.ndarray,
    bias: np.ndarray | None,
    stride: list[int],
    padding: list[int],
    dilation: list[int],
    transposed: bool,
    output_padding: list[int],
    groups: int,
) -> np.ndarray:
    """A product of matrices, with one row for each position of the kernel."""
    if transposed:
        raise Unsupported("a transposed convolution")
    axes = tuple(range(2, x.ndim))
    stride, padding, dilation = ((v * len(axes))[: len(axes)] for v in (stride, padding, dilation))
    x = np.pad(x, [(0, 0), (0, 0), *((p, p) for p in padding)])
    spans = tuple((size - 1) * d + 1 for size, d in zip(weight.shape[2:], dilation, strict=True))
    windows = sliding_window_view(x, spans, axes)  # type: ignore[call-overload]
    every: tuple = (..., *(slice(None, None, step) for step in stride + dilation))
    windows = np.moveaxis(windows[every], 1, x.ndim - 1)  # (edge, *position, channel, *kernel)
    positions = windows.shape[: x.ndim - 1]
    if windows.size + math.prod(positions) * len(weight) > 20_000:
        raise Unsupported("a large convolution")
    rows = windows.reshape(math.prod(positions), groups, -1)
    kernels = weight.reshape(groups, -1, rows.shape[-1])
    out = np.hstack([_matmul(rows[:, g], kernels[g].T) for g in range(groups)])
    return np.moveaxis((out if bias is None else out + bias).reshape(*positions, -1), -1, 1)


# These get whole arrays: of scalars, or of floats for a constant.
WHOLE: dict[str, Callable[..., Any]] = {
    **{name: _matmul for name in ("mm", "bmm", "mv", "dot")},
    "addmm": _addmm,
    "addmv": _addmm,
    "_softmax": _softmax,
    "_log_softmax": partial(_softmax, log=True),
    "convolution": _convolution,
    "linalg_cross": _cross,
    "cumsum": lambda x, dim, dtype=None: np.cumsum(x, axis=dim),
}
