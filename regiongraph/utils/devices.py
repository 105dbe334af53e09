"""Whether a device can hold a graph."""

from contextlib import suppress

import numpy as np
import torch


def check_device(name: str | torch.device) -> torch.device:
    """The device, if float64 tensors can live on it; otherwise a `ValueError` that says why not."""
    try:
        device = torch.device(name)
    except RuntimeError:
        raise ValueError(
            f"{name!r} is not a device; use cpu, cuda or cuda:N as the `device`"
        ) from None
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        reason = f"torch finds {torch.cuda.device_count()} CUDA devices here"
    elif device.type == "mps":
        reason = "it lacks float64, which the features need"
    elif device.type == "meta":
        reason = "it holds no data"
    else:
        try:
            torch.zeros(1, dtype=torch.float64, device=device)
        except Exception as error:  # each backend fails in its own way
            reason = str(error).strip().splitlines()[0].split(". ")[0]
        else:
            return device
    raise ValueError(f"the device {device} cannot be used: {reason}; use cpu as the `device`")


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
