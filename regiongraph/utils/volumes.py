"""What volumes need everywhere: their spacing, and refusing 2D work. Imports nothing heavy."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

Spacing = tuple[float, ...]  # of the voxels along z, y and x
AS_VOLUME = "if it is a volume, add `volume=True`"
IN_3D = "use slic or watershed as `superpixels`"


def check_spacing(spacing: Any, volume: bool = True) -> Spacing | None:
    if spacing is None:
        return None
    if not volume:
        raise ValueError("`spacing` is for a volume; add `volume=True`, or leave it out")
    sides = spacing.tolist() if hasattr(spacing, "tolist") else spacing
    if not (
        isinstance(sides, Sequence)
        and len(sides) == 3
        and all(isinstance(side, Real) and 0 < float(side) < math.inf for side in sides)
    ):
        raise ValueError(
            f"`spacing` must be three positive numbers, the size of a voxel along z, y and x; got "
            f"{spacing!r}"
        )
    return tuple(map(float, sides))


def relative_spacing(spacing: Spacing | None, dims: int) -> Spacing:
    """In the order of the array's axes, with 1 for the finest."""
    return tuple(side / min(spacing) for side in spacing) if spacing else (1.0,) * dims


def face_areas(spacing: Spacing | None, dims: int) -> tuple[float, ...]:
    """Of the sides between neighbours along x, y and z, with 1 for the smallest."""
    return tuple(max(spacing) / side for side in spacing[::-1]) if spacing else (1.0,) * dims


def check_flat(shape: Sequence[int], what: str, remedy: str = "") -> None:
    """Refuse a grid of this `shape` if it is that of a volume."""
    if len(shape) == 3:
        raise not_for_volumes(what, remedy)


def not_for_volumes(what: str, remedy: str = "") -> ValueError:
    return ValueError(
        f"{what} is for 2D images, not for a volume; {remedy or 'use it on one slice'}"
    )
