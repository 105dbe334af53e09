"""Refusing work that cannot fit in memory, before the system kills it."""

import ctypes
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from .limits import TIGHT, address_limit, limit_hint
from .traits import Traits

MOST_PIXELS = 2**31 - 1  # label maps are int32
DEFAULT_SUPERPIXEL_SIZE = 7  # pixels in those of the watershed. Here, as `info` imports no numba
IN_TILES = "use tiled mode (`tile` of `rg.segment`)"
IN_PARTS = (
    "when reading the image, take a part with `window` (column, row, width, height) or fewer bands "
    "with `bands`"
)


class TooManyPixels(ValueError):
    """For one label map."""


def memory_to_segment(
    shape: tuple[int, ...], dtype: np.dtype, method: Traits, size: float = 100
) -> float:
    """Peak bytes from an image of shape (H, W, C) to its polygons, by the default criterion.

    `method` and `size` are those of the superpixels. benchmarks/memory.py measures how it fits.
    """
    bands = shape[2]
    merging = (920 + 140 * bands) / (method.superpixel_size or size)
    superpixels = method.pixel_bytes + method.value_bytes * bands
    per_pixel = 25 + bands * dtype.itemsize + max(merging, superpixels)
    return float(shape[0]) * shape[1] * per_pixel


def size_of(parameters: dict[str, Any]) -> float:
    """The `size` among a superpixel method's parameters. The method itself refuses a wrong one."""
    size = parameters.get("size")
    return size if isinstance(size, int | float) and 1 <= size < math.inf else 100


def check_segmenting(
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    method: Traits,
    parameters: dict[str, Any],
    whole: bool = False,
) -> None:
    """`whole` is for work that cannot be done in tiled mode."""
    if len(shape) == 4:
        return _check_volume(shape, method, size_of(parameters))
    height, width, bands = shape
    needed = memory_to_segment(shape, dtype, method, size_of(parameters))
    if needed <= 1e6:
        return
    name = f"{name} ({width:,}x{height:,} pixels, {bands} band{'s' * (bands > 1)})"
    if needed > (free := available_memory()):
        side = math.isqrt(int(min(height * width * 0.8 * free / needed, MOST_PIXELS)))
        remedy = f"{side:,}x{side:,} would fit, so {'' if whole else f'{IN_TILES}, or '}{IN_PARTS}"
        check_memory(needed, f"segmenting {name}", remedy)
    if height * width > MOST_PIXELS:
        raise TooManyPixels(f"{name} exceeds the limit of 2^31 pixels; {IN_TILES}")


def _check_volume(shape: tuple[int, ...], method: Traits, size: float) -> None:
    """Of one that is in memory already. Its regions have about 3 times the edges of an image's."""
    voxels, bands = math.prod(shape[:3]), shape[3]
    if voxels > MOST_PIXELS:
        raise ValueError(f"{voxels:,} voxels exceed the limit of 2^31; cut the volume into parts")
    if method.connected:  # else the user's own, whose size is not known
        size = method.superpixel_size**1.5 if method.superpixel_size else size
    merging = (2200 + 140 * bands) / size if method.connected else 0
    if (needed := voxels * (12 + max(merging, 16 * bands * method.connected))) > 1e6:
        check_memory(
            needed, "segmenting this volume", "cut it into parts, or give larger fragments"
        )


def check_memory(needed: float, task: str, remedy: str = IN_PARTS) -> None:
    if needed > (free := available_memory()):
        remedy += f". Also, {limit_hint()}" if address_limit() < needed + TIGHT else ""
        raise MemoryError(
            f"{task} needs about {gigabytes(needed)} of memory, and {gigabytes(free)} is free; "
            f"{remedy}. To try anyway, set REGIONGRAPH_MEMORY to a number of GB"
        )


def release_memory() -> None:
    """glibc keeps what small allocations have freed, and large arrays cannot use it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def is_device_full(error: BaseException) -> bool:
    """CUDA raises torch's `OutOfMemoryError`, and MPS a plain `RuntimeError` with those words."""
    return isinstance(error, RuntimeError) and (
        type(error).__name__ == "OutOfMemoryError" or "out of memory" in str(error)
    )


def cause_of(error: Exception) -> str:
    """Why memory was short, without the remedy. Python's and numpy's own errors give no cause."""
    if is_device_full(error):
        return "the device has run out of memory"
    is_ours = type(error) in (MemoryError, TooManyPixels) and error.args
    return str(error).split("; ")[0] if is_ours else "out of memory"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{0 if size > 1e10 else 1 if size > 1e9 else 3}f} GB"


def available_memory() -> float:
    """Bytes: the least of what the machine has free and what limits allow this process."""
    if text := os.environ.get("REGIONGRAPH_MEMORY"):
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * 1e9
        raise ValueError(f"REGIONGRAPH_MEMORY must be a number of GB, such as 16; got {text!r}")
    process, free = psutil.Process(), float(psutil.virtual_memory().available)
    used = process.memory_info()
    return max(min(free, address_limit() - used.vms, _group_limit() - used.rss), 0)


def _group_limit() -> float:
    """That of a container or a cluster's job, which psutil does not see."""
    limit = math.inf
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kind, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(kind)
            for folder in (Path(group), *Path(group).parents) if name else ():
                with suppress(OSError, ValueError):  # "max" where there is none
                    limit = min(
                        limit, int(Path(f"/sys/fs/cgroup/{kind}{folder}/{name}").read_text())
                    )
    return limit
