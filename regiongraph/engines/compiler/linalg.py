"""Determinants, inverses and factorisations of small matrices, written out as formulas.

A formula has no branches, so rows are exchanged by selection. The entries of a constant matrix
stay numbers, which makes its factorisation happen here, once, and not for each edge.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add, mul
from typing import Any

import numpy as np

from .ops import equal, less, select, sqrt
from .scalar import Scalar, Unsupported, lift

Matrix = list[list[Any]]  # rows of scalars and numbers

# The length of the formulas grows with the cube of the size, and LLVM's time faster still.
LARGEST = 16
_MOST_WORK = 8 * LARGEST**3  # for all the matrices of the traced edges together


def _larger(x: Any, y: Any) -> Any:
    traced = isinstance(x, Scalar) or isinstance(y, Scalar)
    return less(abs(y), abs(x)) if traced else abs(y) < abs(x)


def _either(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, Scalar):
        return select(condition, yes, no)
    return yes if condition else no


def _minus_products(start: Any, xs: Any, ys: Any) -> Any:
    for x, y in zip(xs, ys, strict=True):
        start = start - x * y
    return start


def _eliminate(rows: Matrix) -> tuple[Matrix, Any]:
    """Gaussian elimination with partial pivoting, which carries further columns along.

    Gives rows whose upper triangle is U, and the sign of the permutation.
    """
    rows, sign = [list(row) for row in rows], 1.0
    for k, top in enumerate(rows):
        for row in rows[k + 1 :]:
            swap = _larger(row[k], top[k])
            sign = _either(swap, -sign, sign)
            for j in range(k, len(top)):
                top[j], row[j] = _either(swap, row[j], top[j]), _either(swap, top[j], row[j])
        pivot = _either(top[k], top[k], 1.0)  # under a zero pivot there are only zeros
        for row in rows[k + 1 :]:
            factor = row[k] / pivot
            for j in range(k + 1, len(top)):
                row[j] = row[j] - factor * top[j]
    return rows, sign


def _diagonal(rows: Matrix) -> list:
    return [row[k] for k, row in enumerate(rows)]


def _first_false(conditions: list) -> Any:
    """LAPACK's `info`: the place, counted from 1, of the first failure, or 0."""
    info = 0.0
    for k in reversed(range(len(conditions))):
        info = _either(conditions[k], info, k + 1.0)
    return info


def _void_if(info: Any, rows: Matrix) -> Matrix:
    return [[_either(info, math.nan, x) for x in row] for row in rows]


def _transposed(rows: Matrix) -> Matrix:
    return [list(column) for column in zip(*rows, strict=True)]


def _substitute(a: Matrix, b: Matrix, upper: bool, unit: bool = False) -> Matrix:
    """Solves `a @ x = b`, reading one triangle of `a`."""
    x: dict[int, list] = {}
    for i in reversed(range(len(a))) if upper else range(len(a)):
        weights = [a[i][k] for k in x]
        rest = [_minus_products(v, weights, [r[j] for r in x.values()]) for j, v in enumerate(b[i])]
        x[i] = rest if unit else [v / a[i][i] for v in rest]
    return [x[i] for i in range(len(a))]


def _det(a: Matrix) -> list:
    rows, sign = _eliminate(a)
    return [reduce(mul, _diagonal(rows)) * sign]


def _slogdet(a: Matrix) -> list:
    """A sum of logarithms, since the product of the pivots may overflow."""
    rows, sign = _eliminate(a)
    pivots = _diagonal(rows)
    signs = [less(0, x) - less(x, 0) for x in pivots]
    return [reduce(mul, signs) * sign, reduce(add, [Scalar("log", abs(x)) for x in pivots])]


def _solve(a: Matrix, b: Matrix) -> list:
    rows, _ = _eliminate([left + right for left, right in zip(a, b, strict=True)])
    info = _first_false(_diagonal(rows))
    return [_void_if(info, _substitute(rows, [row[len(a) :] for row in rows], upper=True)), info]


def _cholesky(a: Matrix) -> list:
    """Reads the lower triangle."""
    factor: Matrix = [[0.0] * len(a) for _ in a]
    positive = []
    for i, row in enumerate(factor):
        for j in range(i):
            row[j] = _minus_products(a[i][j], row[:j], factor[j][:j]) / factor[j][j]
        square = _minus_products(a[i][i], row[:i], row[:i])
        positive.append(less(0, square))
        row[i] = sqrt(square)
    info = _first_false(positive)
    return [_void_if(info, factor), info]


def _solve_factored(lower: Matrix, b: Matrix) -> list:
    return [_substitute(_transposed(lower), _substitute(lower, b, upper=False), upper=True)]


def _each(function: Callable[..., list], *arrays: np.ndarray) -> list[np.ndarray]:
    """The results of `function` for each matrix of a batch, stacked. The first one is square."""
    batch, size = np.broadcast_shapes(*(x.shape[:-2] for x in arrays)), arrays[0].shape[-1]
    work = math.prod(batch) * size * sum(math.prod(x.shape[-2:]) for x in arrays)
    if size > LARGEST:
        raise Unsupported(f"linear algebra on a matrix larger than {LARGEST} x {LARGEST}")
    if not 0 < work <= _MOST_WORK:
        raise Unsupported("linear algebra on many matrices for each edge, or on empty ones")
    stacks = [np.broadcast_to(x, batch + x.shape[-2:]) for x in arrays]
    with np.errstate(all="ignore"):
        results = [function(*([list(r) for r in x[i]] for x in stacks)) for i in np.ndindex(batch)]
    stacked = [np.array(result, object) for result in zip(*results, strict=True)]
    return [x.reshape(batch + x.shape[1:]) for x in stacked]


def _flip(x: np.ndarray, transpose: bool) -> np.ndarray:
    return x.mT if transpose else x


def _check(faults: list[Scalar], info: np.ndarray, *_: Any, **__: Any) -> list:
    faults.extend(map(lift, info.flat))
    return []


# The LU factors and pivots, which torch keeps for autograd alone, have no formulas.
_FOR_AUTOGRAD = [np.array(math.nan)] * 2


def _solve_ex(
    faults: list[Scalar],
    a: np.ndarray,
    b: np.ndarray,
    left: bool = True,
    check_errors: bool = False,
) -> list:
    vectors = b.ndim == 1 or b.shape == a.shape[:-1]
    x, info = _each(_solve, _flip(a, not left), b[..., None] if vectors else _flip(b, not left))
    # There is one `info` for each matrix of `a`, however many right sides share it.
    shape = (1,) * (info.ndim + 2 - a.ndim) + a.shape[:-2]
    info = np.asarray(info[tuple(slice(n) for n in shape)], object)
    if check_errors:
        _check(faults, info)
    return [_flip(x, not left), *_FOR_AUTOGRAD, info]


def _inv_ex(faults: list[Scalar], a: np.ndarray, check_errors: bool = False) -> list:
    x, info = _each(_solve, a, np.eye(a.shape[-1]))
    if check_errors:
        _check(faults, info)
    return [x, info]


def _cholesky_ex(
    faults: list[Scalar], a: np.ndarray, upper: bool = False, check_errors: bool = False
) -> list:
    factor, info = _each(_cholesky, _flip(a, upper))
    if check_errors:
        _check(faults, info)
    return [_flip(factor, upper), info]


def _cholesky_solve(_: list, b: np.ndarray, factor: np.ndarray, upper: bool = False) -> list:
    return _each(_solve_factored, _flip(factor, upper), b)


def _cholesky_inverse(faults: list[Scalar], factor: np.ndarray, upper: bool = False) -> list:
    faults.extend(equal(x, 0) for x in factor.diagonal(0, -2, -1).flat)
    return _cholesky_solve(faults, np.eye(factor.shape[-1]), factor, upper)


def _solve_triangular(
    _: list,
    a: np.ndarray,
    b: np.ndarray,
    upper: bool,
    left: bool = True,
    unitriangular: bool = False,
) -> list:
    solve = partial(_substitute, upper=upper == left, unit=unitriangular)
    (x,) = _each(lambda *pair: [solve(*pair)], _flip(a, not left), _flip(b, not left))
    return [_flip(x, not left)]


# These get the tracer's list of faults, then whole arrays, and give a list of results.
RULES: dict[str, Callable[..., list]] = {
    # Torch factorises the transpose for these two, which decides where rounding gives exactly 0.
    "_linalg_det": lambda _, a: [*_each(_det, a.mT), *_FOR_AUTOGRAD],
    "_linalg_slogdet": lambda _, a: [*_each(_slogdet, a.mT), *_FOR_AUTOGRAD],
    "_linalg_solve_ex": _solve_ex,
    "_linalg_check_errors": _check,
    "linalg_inv_ex": _inv_ex,
    "linalg_cholesky_ex": _cholesky_ex,
    "linalg_solve_triangular": _solve_triangular,
    "cholesky_solve": _cholesky_solve,
    "cholesky_inverse": _cholesky_inverse,
}
