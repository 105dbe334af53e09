"""Indexing with an index that depends on features.

A constant table stays data, from which the compiled code loads. Features have no common place in
memory, so one of them is chosen by selection. An index out of range is a fault.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np

from .ops import at_most, equal, less, minimum, select
from .scalar import Scalar, Unsupported, lift, negate

_MOST_SELECTIONS = 50_000


class _Table:
    """An array whose entries are read by their place in row-major order."""

    def __init__(self, values: np.ndarray, reads: int):
        self.shape, self.flat, self.reads = values.shape, values.ravel(), reads
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(values.ndim)]

    def read(self, keys: Sequence[Any]) -> Any:
        """The entry with one key, a scalar or a number, for each axis."""
        start, moving = 0, []
        for key, size, stride in zip(keys, self.shape, self.strides, strict=True):
            if isinstance(key, Scalar):
                moving.append((key, range(0, size * stride, stride)))
            else:
                start += int(key) * stride
        if not moving:
            return self.flat[start]
        place = sum((key * offsets.step for key, offsets in moving), lift(start))
        if self.flat.dtype != object:
            return Scalar("load", place, value=self.flat)
        if self.reads * math.prod(len(offsets) for _, offsets in moving) > _MOST_SELECTIONS:
            raise Unsupported("a large look-up in values that depend on features")
        first, *others = (start + sum(parts) for parts in product(*(o for _, o in moving)))
        entry = self.flat[first]
        for other in others:
            entry = select(equal(place, other), self.flat[other], entry)
        return entry


def _keys(faults: list[Scalar], index: np.ndarray, size: int, wrap: bool) -> np.ndarray:
    """`index` counted from the start. With `wrap`, negative numbers count from the end."""
    if index.dtype != object:  # torch checks these itself
        return index.astype(np.int64) % size
    keys = np.empty(index.shape, object)
    for at, key in np.ndenumerate(index):
        keys[at] = key = select(less(key, 0), key + size, key) if wrap else key
        faults.append(negate(minimum(at_most(0, key), less(key, size))))
    return keys


def _read(values: np.ndarray, keys: Sequence[np.ndarray]) -> list:
    """`values[*keys]`, for keys that broadcast."""
    table = _Table(values, math.prod(np.broadcast_shapes(*(key.shape for key in keys))))
    return [np.asarray(np.frompyfunc(lambda *at: table.read(at), len(keys), 1)(*keys), object)]


def _index(faults: list[Scalar], values: np.ndarray, indices: list, wrap: bool = True) -> list:
    axes = [axis for axis, index in enumerate(indices) if index is not None]
    shape = np.broadcast_shapes(*(indices[axis].shape for axis in axes))
    # As in numpy, the index's axes replace those that it indexes if they adjoin, else come first.
    before = axes[0] if axes[-1] - axes[0] < len(axes) else 0
    whole = [axis for axis in range(values.ndim) if axis not in axes]
    sizes = [values.shape[axis] for axis in whole]
    grid = np.indices([*sizes[:before], *shape, *sizes[before:]], sparse=True)
    keys = dict(zip(whole, grid[:before] + grid[before + len(shape) :], strict=True))
    for axis in axes:
        key = _keys(faults, indices[axis], values.shape[axis], wrap)
        keys[axis] = key.reshape(key.shape + (1,) * (len(whole) - before))
    return _read(values, [keys[axis] for axis in range(values.ndim)])


def _index_select(faults: list[Scalar], values: np.ndarray, dim: int, index: np.ndarray) -> list:
    return _index(faults, values, [None] * (dim % values.ndim) + [index], wrap=False)


def _gather(
    faults: list[Scalar], values: np.ndarray, dim: int, index: np.ndarray, **_: Any
) -> list:
    keys: list[np.ndarray] = list(np.indices(index.shape, sparse=True))
    keys[dim] = _keys(faults, index, values.shape[dim], wrap=False)
    return _read(values, keys)


def _searchsorted(
    _: list,
    boundaries: np.ndarray,
    values: Any,
    out_int32: bool = False,
    right: bool = False,
    side: str | None = None,
    sorter: Any = None,
) -> list:
    """Bisection as in torch, so that NaN and unsorted boundaries give the same places too."""
    if sorter is not None:
        raise Unsupported("searchsorted with a sorter")
    values, size = np.asarray(values, object), boundaries.shape[-1]
    table = _Table(boundaries, values.size * size.bit_length())
    below = less if right or side == "right" else at_most
    places = np.empty(values.shape, object)
    for at, value in np.ndenumerate(values):
        start, end = lift(0), lift(size)
        for _round in range(size.bit_length()):
            middle = Scalar("floor", (start + end) * 0.5)
            boundary = table.read([*at[: boundaries.ndim - 1], minimum(middle, size - 1)])
            left = below(value, boundary)
            start, end = select(left, start, minimum(middle + 1, end)), select(left, middle, end)
        places[at] = start
    return [places]


# These get the tracer's list of faults, then whole arrays, and give a list of results.
RULES: dict[str, Callable[..., list]] = {
    "index": _index,
    "index_select": _index_select,
    "gather": _gather,
    "take": lambda faults, values, index: _index(faults, values.ravel(), [index]),
    "embedding": lambda faults, weight, index, *_: _index(faults, weight, [index], wrap=False),
    "searchsorted": _searchsorted,
    "bucketize": lambda faults, values, edges, **how: _searchsorted(faults, edges, values, **how),
}
