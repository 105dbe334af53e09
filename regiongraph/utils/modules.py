"""A user's networks run in `eval` mode, and are afterwards as they were."""

import copy
import threading
import types
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

import torch

# Threads share a network, so the first to enter notes each layer's mode, and the last restores it.
_lock = threading.Lock()
_users: Counter[int] = Counter()
_modes: dict[int, bool] = {}


@contextmanager
def evaluating(module: torch.nn.Module) -> Iterator[None]:
    """In `eval` mode and without gradients, and afterwards each layer as it was. Thread-safe."""
    layers = [one for one in module.modules() if hasattr(one, "training")]  # frozen ones lack it
    with _lock:
        for layer in layers:
            _modes.setdefault(id(layer), layer.training)
            _users[id(layer)] += 1
    try:
        with _lock:
            if any(layer.training for layer in layers):
                module.eval()
        with torch.no_grad():
            yield
    finally:
        with _lock:
            _release(layers)


def _release(layers: list[torch.nn.Module]) -> None:
    """`layers` has each parent before its children."""
    free = []
    for layer in layers:
        _users[id(layer)] -= 1
        if not _users[id(layer)]:
            del _users[id(layer)]
            free.append((layer, _modes.pop(id(layer))))
    # A layer may do more in `train`, such as clear a cache. But that also sets its children.
    for layer, mode in free if len(free) == len(layers) else ():
        if layer.training != mode:
            layer.train(mode)
    for layer, mode in free:
        if layer.training != mode:
            layer.training = mode


_LIBRARIES = ("regiongraph.", "torch.", "torch_geometric.", "numpy.")


def modules_in(function: Any, depth: int = 3) -> list[torch.nn.Module]:
    """The module that `function` is, or those that it names, also through its own helpers."""
    if isinstance(function, torch.nn.Module):
        return [function]
    if isinstance(function, types.FunctionType) and str(function.__module__).startswith(_LIBRARIES):
        return []
    parts: list[Any] = []
    if isinstance(function, partial):
        parts = [function.func, *function.args, *function.keywords.values()]
    elif isinstance(function, types.MethodType):
        parts = [function.__self__, function.__func__]
    elif isinstance(function, types.FunctionType):
        parts = [*map(function.__globals__.get, function.__code__.co_names)]
        parts += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not assigned yet
                parts.append(cell.cell_contents)
    elif isinstance(function, list | tuple | dict):
        parts = list(function.values() if isinstance(function, dict) else function[:32])[:32]
    elif not isinstance(function, type | types.ModuleType | torch.Tensor):
        parts = list(getattr(function, "__dict__", {}).values())
    return [
        module
        for part in parts
        if depth and part is not None
        for module in modules_in(part, depth - 1)
    ]


@contextmanager
def all_evaluating(modules: list[torch.nn.Module]) -> Iterator[None]:
    """`evaluating`, unless gradients are on: then the user is training."""
    with ExitStack() as stack:
        for module in () if torch.is_grad_enabled() else modules:
            stack.enter_context(evaluating(module))
        yield


def on_device(function: Callable, device: torch.device) -> Callable:
    """A copy on `device` of a model that is on another, unless the model is being trained."""
    if isinstance(function, partial):
        model = on_device(function.func, device)
        return (
            function
            if model is function.func
            else partial(model, *function.args, **function.keywords)
        )
    if not isinstance(function, torch.nn.Module) or torch.is_grad_enabled():
        return function
    return model_on(function, device)


def model_on(model: torch.nn.Module, device: torch.device) -> torch.nn.Module:
    """The model if it is on `device`, or else a copy there."""
    devices = {tensor.device for tensor in chain(model.parameters(), model.buffers())}
    return model if len(devices) != 1 or device in devices else copy.deepcopy(model).to(device)
