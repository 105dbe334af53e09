"""How a network runs: without learning, and in half precision where that is faster."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ..utils.private_torch import cpu_has_bfloat16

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


def autocast(device: torch.device, wanted: bool = True) -> torch.autocast:
    return torch.autocast(device.type, torch.bfloat16, enabled=wanted and _has_bfloat16(device))


def _has_bfloat16(device: torch.device) -> bool:
    """In hardware, where it is twice as fast; emulated, it is far slower."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return cpu_has_bfloat16()
