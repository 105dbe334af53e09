"""NumPy's and MATLAB's files as a `Raster`. Nothing in them is unpickled."""

import io
import subprocess
import sys
from dataclasses import replace

import numpy as np

from .arrays import from_array
from .gdal import open_file
from .in_full import check_fits, parsing
from .integrity import damaged
from .raster import Raster

_NUMBERS = {"double": 8, "single": 4, "logical": 1}
_NUMBERS |= {f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)}
_LOAD = """
import io, sys, numpy, scipy.io
_, path, name = sys.argv
values = scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
numpy.save(stream := io.BytesIO(), values, allow_pickle=False)
sys.stdout.buffer.write(stream.getbuffer())
"""


def from_npy(path: str, channel_axis: int | None) -> Raster:
    with parsing(path):
        mapped = np.lib.format.open_memmap(path, mode="r")  # refuses Python objects
    raster = from_array(mapped, channel_axis, path)
    # A copy, or the image would change with the file.
    return replace(raster, read=lambda *part: np.array(raster.read(*part)), files=(path,))


def from_mat(path: str, part: str | None, channel_axis: int | None) -> Raster:
    listed = variables(path)
    if listed is None:
        # HDF5 inside, with the axes in reverse order.
        with open_file(path, part) as inner:
            check_fits(path, (*inner.georef.shape, len(inner.bands)), inner.dtype.itemsize)
            values = inner.read(list(range(len(inner.bands))), inner.georef.whole).swapaxes(0, 1)
        values = values[..., 0] if values.shape[-1] == 1 else values
        return replace(from_array(values, channel_axis, path), files=(path,))
    images = [
        name
        for name, (shape, kind) in listed.items()
        if kind in _NUMBERS and len(shape) in (2, 3) and min(shape[:2]) > 1
    ]
    if not images:
        raise ValueError(f"{path} has no array of (H, W) or (H, W, bands) numbers: {listed}")
    if part not in images and (part or len(images) > 1):
        raise ValueError(
            f"{path} holds the arrays {', '.join(images)}; name one, as in {path}:{images[0]}"
        )
    name = part or images[0]
    check_fits(path, listed[name][0], _NUMBERS[listed[name][1]])
    # In a process of its own, because a damaged file can crash scipy's reader.
    done = subprocess.run([sys.executable, "-P", "-c", _LOAD, path, name], capture_output=True)
    if done.returncode:
        said = done.stderr.decode(errors="replace").splitlines()
        raise damaged(path, said[-1] if said else "its reader crashed")
    values = np.load(io.BytesIO(done.stdout), allow_pickle=False)
    return replace(from_array(values, channel_axis, path), files=(path,))


def variables(path: str) -> dict[str, tuple[tuple[int, ...], str]] | None:
    """The shape and class of each in a MATLAB file; None if it has version 7.3."""
    from scipy.io import matlab, whosmat

    with parsing(path):
        if matlab.matfile_version(path, appendmat=False)[0] == 2:
            return None
        return {name: (shape, kind) for name, shape, kind in whosmat(path, appendmat=False)}
