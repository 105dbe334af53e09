"""Whether a device can hold a graph."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import torch

from .units import check_dtype_name

_WITHOUT_FLOAT64 = "mps"


def check_device(name: str | torch.device) -> torch.device:
    """The device, if tensors can live on it; otherwise a `ValueError` that says why not."""
    try:
        device = torch.device(name)
    except RuntimeError:
        raise ValueError(
            f"{name!r} is not a device; use cpu, cuda, cuda:N or mps as the `device`"
        ) from None
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        reason = f"torch finds {torch.cuda.device_count()} CUDA devices here"
    elif device.type == "meta":
        reason = "it holds no data"
    else:
        try:
            torch.zeros(1, device=device)
        except Exception as error:  # each backend fails in its own way
            reason = str(error).strip().splitlines()[0].split(". ")[0]
        else:
            return device
    raise ValueError(f"the device {device} cannot be used: {reason}; use cpu as the `device`")


def check_dtype(dtype: object, device: torch.device) -> torch.dtype:
    """That of a new graph's features: the one asked for, or else the widest that the device has."""
    if dtype is None:
        return widest_float(device)
    name = check_dtype_name(dtype)
    if name == "float64" and widest_float(device) != torch.float64:
        raise ValueError(f"the device {device} has no float64; leave out `dtype`")
    return getattr(torch, name)


def unless_cpu(device: torch.device) -> torch.device | None:
    """For a user's own model, which stays where it is unless a GPU is asked for."""
    return None if device.type == "cpu" else device


def widest_float(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == _WITHOUT_FLOAT64 else torch.float64


def widened(values: torch.Tensor) -> torch.Tensor:
    """`values.double()`, on a device that has float64."""
    return values.to(widest_float(values.device))


def moved(values: torch.Tensor, device: torch.device, dtype: torch.dtype) -> torch.Tensor:
    """On the device of a graph that computes in `dtype`, and no wider than that."""
    return (values.to(dtype) if values.dtype == torch.float64 else values).to(device)


def tiny(values: torch.Tensor) -> float:
    """A least divisor for this dtype."""
    return 1e-300 if values.dtype == torch.float64 else 1e-30


def working_dtype(device: torch.device, dtypes: Iterable[torch.dtype]) -> torch.dtype:
    """In which to compute with features of these `dtypes`.

    That is float64, except for features without it on a GPU, where it may be slow or missing.
    """
    return torch.float64 if device.type == "cpu" or torch.float64 in dtypes else torch.float32


def on_host(tensor: torch.Tensor) -> bool:
    """Whether numpy or a kernel may take the place of torch, whose calls cost more on small data.

    Not under a torch function mode or for a subclass, which expect to see every operation.
    """
    return tensor.is_cpu and not torch.overrides.has_torch_function((tensor,))


def equal(pairs: list[tuple[torch.Tensor, torch.Tensor]]) -> list[bool]:
    """`torch.equal` for each pair, with one synchronisation for all."""
    if not pairs or on_host(pairs[0][0]):
        with suppress(TypeError, RuntimeError):  # numpy has no bfloat16, and no gradients
            return [_equal_arrays(a.numpy(), b.numpy()) for a, b in pairs]
    same = [
        (a == b).all() if a.shape == b.shape else a.new_zeros((), dtype=torch.bool)
        for a, b in pairs
    ]
    return [bool(one) for one in torch.stack(same).to("cpu")]


def _equal_arrays(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and not np.count_nonzero(a != b)
