"""Writing a volume, and cutting the three slices of its preview."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...utils.atomic import atomic
from ...utils.volumes import Spacing, relative_spacing

_GAP = 4  # pixels between two slices of a preview


def write_volume(
    path: str | os.PathLike,
    voxels: np.ndarray,
    spacing: Spacing | None,
    nodata: float | None,
    names: Sequence[str] = (),
) -> None:
    """Write (D, H, W, C) voxels as a compressed OME-TIFF, with one page for each slice and band."""
    import tifffile

    tags: dict[str, Any] = {"axes": "CZYX", **({"Channel": {"Name": list(names)}} if names else {})}
    tags |= {f"PhysicalSize{axis}": side for axis, side in zip("ZYX", spacing or (), strict=False)}
    with atomic(path) as scratch:
        tifffile.imwrite(
            scratch,
            np.moveaxis(voxels, -1, 0),
            ome=True,
            bigtiff=voxels.nbytes > 2**31,
            photometric="minisblack",
            compression="zlib",
            metadata=tags,
            extratags=[(42113, "s", 0, str(nodata), True)],  # GDAL's nodata tag
        )


def three_slices(voxels: np.ndarray, spacing: Spacing | None, gap: float) -> np.ndarray:
    """The middle slices as one image: xy, with xz below it and zy to its right, to scale.

    `voxels` are (D, H, W, ...), and `gap` fills the space between the slices.
    """
    z, y, x = (
        ((np.arange(max(round(size * side), 1)) + 0.5) / side).astype(int).clip(max=size - 1)
        for size, side in zip(voxels.shape, relative_spacing(spacing, 3), strict=False)
    )
    middle = [size // 2 for size in voxels.shape]
    shape = len(y) + _GAP + len(z), len(x) + _GAP + len(z), *voxels.shape[3:]
    out = np.full(shape, gap, voxels.dtype)
    out[: len(y), : len(x)] = voxels[middle[0], y[:, None], x]
    out[-len(z) :, : len(x)] = voxels[z[:, None], middle[1], x]
    out[: len(y), -len(z) :] = voxels[z, y[:, None], middle[2]]
    return out
