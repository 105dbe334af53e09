"""Running a criterion once, to record it as a formula.

Every storage that depends on a feature has a shadow with one `Scalar` for each element. Views
share their storage and so their shadow, which makes slices and in-place writes work unaided.

A *fault* is a formula that is true where torch would raise, as for an index out of range. It makes
the cost of its edge NaN, whatever the criterion goes on to do with the result.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ...utils.private_torch import Operation, intercepting, map_tensors, tensors_in
from . import linalg, lookups, ops
from .scalar import COMPARISONS, Scalar, Unsupported, lift, steps

_WHOLE_NUMBERS = (torch.int64, torch.int32)


class Tracer:
    """Inside `recording()`, follows what becomes of the tensors given to `watch`."""

    def __init__(self) -> None:
        self.mode = intercepting(self._handle)
        # Holding the tensor keeps its address from being used again.
        self.shadows: dict[int, tuple[Tensor, np.ndarray]] = {}
        self.faults: list[Scalar] = []

    @contextmanager
    def recording(self) -> Iterator[None]:
        with _NoEscape(self), self.mode:
            yield

    def watch(self, tensor: Tensor, source: tuple) -> Tensor:
        """Element `i` of row `r` becomes an input with the value `(*source, i, r)`."""
        width = tensor[0].numel()
        inputs = [
            Scalar("input", value=(*source, i, r)) for r in range(len(tensor)) for i in range(width)
        ]
        self._store(tensor, np.array(inputs, object))
        return tensor

    def formulas(self, tensor: Tensor) -> np.ndarray:
        """The formulas of a result with one row for each edge, NaN where that edge has a fault."""
        scalars, rows = self._scalars(tensor).astype(object), dict[Scalar, set[int]]()
        for step in steps(self.faults):
            own = {step.value[-1]} if step.op == "input" else set()
            rows[step] = own.union(*(rows[arg] for arg in step.args))
        for at in np.ndindex(scalars.shape):
            if faults := [fault for fault in self.faults if rows[fault].intersection(at[:1])]:
                scalars[at] = ops.select(reduce(ops.maximum, faults), math.nan, scalars.item(at))
        return scalars

    def _scalars(self, tensor: Tensor) -> np.ndarray:
        """The scalars of a watched tensor, or the floats of any other."""
        if tensor.is_complex():
            raise Unsupported("complex numbers")
        if not self.follows(tensor):
            return np.array(tensor.cpu().double().numpy(force=True))
        base, shadow = self.shadows[_address(tensor)]
        if base.dtype != tensor.dtype:
            raise Unsupported("view(dtype)")
        return np.asarray(shadow[_places(tensor)], object)

    def follows(self, value: Any) -> bool:
        return any(_address(tensor) in self.shadows for tensor in tensors_in(value))

    def _handle(self, func: Operation, args: tuple, kwargs: dict) -> Any:
        name = func.name
        if func.is_random:
            raise Unsupported(f"{name}, which is random")
        shape_only = name.endswith("_like") or name.startswith("new_")
        if shape_only or func.reshapes or not self.follows((args, kwargs)):
            return func.run(*args, **kwargs)
        if func.is_view:
            result = func.run(*args, **kwargs)
            if self.follows(result) or not any(t.numel() for t in tensors_in(result)):
                return result

        rule = self._rule(name.removesuffix("_"), args) if "out" not in kwargs else None
        if rule is None:
            return self._decomposed(name, func, args, kwargs)
        # Before the operation, which may overwrite its arguments.
        values = rule(func, args, kwargs)
        if func.mutates and not self.follows(args[0]):
            self._adopt(args[0])
        result = func.run(*args, **kwargs)
        given = {t.dtype for t in tensors_in(args)}
        for tensor, scalars in zip(tensors_in(result), values, strict=False):
            # A look-up rounds nothing, so its table may have any dtype.
            convert = lift if name in lookups.RULES else _converter(tensor.dtype, given)
            self._store(tensor, _map(convert, scalars))
        return result

    def _rule(self, name: str, args: tuple) -> Callable[..., list] | None:
        if name.startswith("bitwise_") and args[0].dtype == torch.bool:
            name = name.replace("bitwise", "logical")
        if name in ops.ELEMENTWISE:
            return lambda *call: [self._elementwise(ops.ELEMENTWISE[name], *call[1:])]
        if name in ops.REDUCTIONS:
            return lambda *call: self._reduction(ops.REDUCTIONS[name], *call)
        if name in ops.WHOLE:
            return lambda _, args, kwargs: [ops.WHOLE[name](*self._arrays(args), **kwargs)]
        if name in ops.MOVES and not self.follows(args[1:]):
            return self._move
        if name == "index" and any(t.dtype not in _WHOLE_NUMBERS for t in tensors_in(args[1])):
            return None  # a mask, which makes the shape depend on features
        if checked := linalg.RULES.get(name) or lookups.RULES.get(name):
            return lambda _, args, kwargs: checked(self.faults, *self._arrays(args), **kwargs)
        if name == "index_put" and _fills_a_mask(*args):
            return self._fill_mask
        return None

    def _arrays(self, args: tuple) -> tuple:
        return map_tensors(self._scalars, args)

    def _elementwise(self, rule: Callable, args: tuple, kwargs: dict) -> np.ndarray:
        places = [i for i, arg in enumerate(args) if isinstance(arg, Tensor)]
        floats = {args[i].dtype for i in places if args[i].is_floating_point()}
        # Next to float32 tensors, torch takes Python's numbers in float32.
        single = floats == {torch.float32}
        filled = [float(np.float32(a)) if single and isinstance(a, float) else a for a in args]

        def apply(*elements: Any) -> Any:
            for place, element in zip(places, elements, strict=True):
                filled[place] = lift(element)
            return rule(*filled, **kwargs)

        return _map(apply, *(self._scalars(args[i]) for i in places))

    def _reduction(self, rule: Callable, func: Operation, args: tuple, kwargs: dict) -> list:
        named = dict(zip(func.arguments, args, strict=False)) | kwargs
        values = np.atleast_1d(self._scalars(args[0]))
        if values.size == 0:
            raise Unsupported("a reduction over nothing")
        axes = named.get("dim", named.get("dims"))
        axes = list(range(values.ndim)) if axes in (None, [], ()) else np.atleast_1d(axes).tolist()
        values = np.moveaxis(values, axes, range(-len(axes), 0))
        groups = values.reshape(-1, np.prod(values.shape[-len(axes) :]))
        results = np.array([rule(list(group), named) for group in groups], object)
        return list(results.reshape(len(groups), -1).T)

    def _move(self, func: Operation, args: tuple, kwargs: dict) -> list:
        pool: list = [0.0]  # what an operation fills in gets the number 0

        def numbered(tensor: Tensor) -> Tensor:
            start = len(pool)
            pool.extend(self._scalars(tensor).ravel())
            return torch.arange(start, len(pool), device=tensor.device).view(tensor.shape)

        moved = func.run(map_tensors(numbered, args[0]), *args[1:], **kwargs)
        return [np.array(pool, object)[moved.flatten().tolist()]]

    def _fill_mask(self, func: Operation, args: tuple, kwargs: dict) -> list:
        target, (mask,), value = args[:3]
        mask = mask.reshape(mask.shape + (1,) * (target.dim() - mask.dim()))
        return [self._elementwise(ops.select, (mask, value.reshape(()), target), {})]

    def _decomposed(self, name: str, func: Operation, args: tuple, kwargs: dict) -> Any:
        if name == "item":
            raise Unsupported("item(), float() or an `if` on a feature")
        if func.decomposition is None:
            raise Unsupported(name)
        try:
            with self.mode:
                return func.decomposition(*args, **kwargs)
        except (Unsupported, Exception):
            raise Unsupported(name) from None  # the name that the user wrote, not an inner one

    def _adopt(self, tensor: Tensor) -> None:
        """Give a shadow to a constant that is about to be written to."""
        whole = tensor.as_strided([_capacity(tensor)], [1], 0)
        self._store(whole, _map(lift, self._scalars(whole)))

    def _store(self, tensor: Tensor, scalars: np.ndarray) -> None:
        if tensor.numel() == 0:
            return
        if _address(tensor) not in self.shadows:
            self.shadows[_address(tensor)] = tensor, np.empty(_capacity(tensor), object)
        self.shadows[_address(tensor)][1][_places(tensor).ravel()] = scalars.ravel()


class _NoEscape(TorchFunctionMode):
    """These read memory without an operation, and would freeze a sample's values as constants."""

    def __init__(self, tracer: Tracer):
        super().__init__()
        self.tracer = tracer

    def __torch_function__(
        self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        escapes = ("numpy", "tolist", "__array__", "__dlpack__", "data_ptr", "apply_", "tensor")
        if name in escapes and self.tracer.follows(args):
            raise Unsupported("numpy" if name == "__array__" else name)
        if name == "one_hot" and self.tracer.follows((args, kwargs)):
            return _one_hot(*args, **(kwargs or {}))
        return func(*args, **(kwargs or {}))


def _one_hot(tensor: Tensor, num_classes: int = -1) -> Tensor:
    """Torch's own checks the range with `item()`. Here a look-up does."""
    if num_classes < 0:
        raise Unsupported("one_hot without num_classes")
    classes = torch.arange(num_classes, device=tensor.device)
    return (classes.index_select(0, tensor.flatten()).view(*tensor.shape, 1) == classes).long()


def _fills_a_mask(target: Tensor, index: list, value: Tensor, accumulate: bool = False) -> bool:
    """`target[mask] = number`."""
    masks = [getattr(part, "dtype", None) == torch.bool for part in index]
    return masks == [True] and value.numel() == 1 and not accumulate


def _converter(dtype: torch.dtype, given: set[torch.dtype]) -> Callable[[Any], Scalar]:
    """What rounds a float64 result as a tensor of `dtype` would."""
    if dtype == torch.float64 or (dtype in _WHOLE_NUMBERS and given <= set(_WHOLE_NUMBERS)):
        return lift
    if dtype == torch.bool:
        return lambda x: x if getattr(x, "op", "") in COMPARISONS else ops.truth(x)
    if dtype == torch.float32 or dtype in _WHOLE_NUMBERS:
        return lambda x: Scalar("single" if dtype == torch.float32 else "trunc", x)
    raise Unsupported(str(dtype))


def _map(function: Callable, *arrays: Any) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def _capacity(tensor: Tensor) -> int:
    return tensor.untyped_storage().nbytes() // tensor.element_size()


def _places(tensor: Tensor) -> np.ndarray:
    """Where each element lies in the storage."""
    places = np.arange(_capacity(tensor), dtype=np.int64)[tensor.storage_offset() :]
    return as_strided(places, tensor.shape, [8 * step for step in tensor.stride()])
