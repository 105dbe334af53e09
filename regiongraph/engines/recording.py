"""Telling whether a criterion is one that was compiled before.

A criterion may close over numbers, weights or objects that have changed since. So it is known by
what it does, and not by its identity: the torch calls that it makes on a few edges, and the values
of all constants in them. Noting those takes a fiftieth of the time of tracing.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from ..rag.derived import MEAN_AS_X
from ..rag.tables import Tables

_PLAIN = (bool, int, float, str, type(None), type(...), torch.dtype, torch.device, np.generic)
_KEPT = 128  # criteria


class Recording(TorchFunctionMode):
    """Notes the calls on the features of `rows` edges."""

    def __init__(self, rows: int):
        super().__init__()
        self.rows, self.complete, self.fetching = rows, True, False
        self.calls: list[Hashable] = [torch.get_default_dtype()]
        self.made: dict[int, tuple[int, Tensor]] = {}  # holding a tensor keeps its id in use

    def fetch(self, fetch: Callable[[str, str], Tensor], side: str, name: str) -> Tensor:
        self.fetching = True
        try:
            values = fetch(side, name)
            self.calls.append((side, name, values.shape))
        finally:
            self.fetching = False
        self.made[id(values)] = len(self.made), values
        return values

    def signature(self, result: Tensor) -> Hashable | None:
        """None if the criterion has used something that cannot be compared."""
        last = self._described(result)
        return (*self.calls, last) if self.complete else None

    def __torch_function__(
        self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None
    ) -> Any:
        if self.fetching:
            return func(*args, **(kwargs or {}))
        named = (
            tuple((key, self._described(value)) for key, value in kwargs.items()) if kwargs else ()
        )
        self.calls.append((func, *map(self._described, args), named))
        result = func(*args, **(kwargs or {}))
        for one in result if isinstance(result, tuple | list) else (result,):
            if isinstance(one, Tensor) and id(one) not in self.made:
                self.made[id(one)] = len(self.made), one
        return result

    def _described(self, value: Any) -> Hashable:
        if id(value) in self.made:
            return self.made[id(value)][0]
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple | list):
            return (type(value), *map(self._described, value))
        if isinstance(value, slice):
            return (slice, *map(self._described, (value.start, value.stop, value.step)))
        if isinstance(value, Tensor) and value.layout == torch.strided and not value.is_meta:
            # One row for each edge comes from code that we cannot see, such as TorchScript.
            self.complete &= value.shape[:1] != (self.rows,)
            content = value.detach().cpu().reshape(-1).contiguous().view(torch.uint8).numpy()
            return value.dtype, value.shape, hashlib.blake2b(content.data).digest()
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.dtype.str, value.shape, hashlib.blake2b(value.tobytes()).digest()
        self.complete &= isinstance(value, torch.memory_format | torch.layout | range)
        return repr(value) if self.complete else None


def signature_of_ours(function: Any, tables: Tables) -> Hashable | None:
    """Without a call: our own criteria depend on nothing but their code and closure."""
    constants = tuple(cell.cell_contents for cell in function.__closure__ or ())
    if not all(type(one) in (bool, int, float) for one in constants):
        return None
    schema, features = tables.schema, (*tables.nodes.items(), *tables.edges.items())
    if not all(rule == MEAN_AS_X for rule in schema.derived.values()):
        return None
    shapes = ((name, values.shape[1:]) for name, values in features)
    return function.__code__, repr(constants), *shapes, *schema.nodes.items(), *schema.edges.items()


class _Recent:
    """What the compiler has made for the latest signatures. Threads share it."""

    def __init__(self) -> None:
        self.lock, self.entries = threading.Lock(), OrderedDict[Hashable, dict]()

    def get(self, signature: Hashable | None) -> dict:
        with self.lock:
            if (entry := self.entries.get(signature)) is not None:
                self.entries.move_to_end(signature)
            return entry or {}

    def add(self, signature: Hashable | None, key: Hashable, value: object) -> None:
        if signature is not None:
            with self.lock:
                self.entries.setdefault(signature, {})[key] = value
                if len(self.entries) > _KEPT:
                    self.entries.popitem(last=False)


COMPILED = _Recent()
