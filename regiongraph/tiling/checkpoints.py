"""`TileStore`: the checkpoints of finished quadtree nodes, from which a killed run resumes."""

import os
import shutil
import uuid
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..utils.atomic import atomic
from .quadtree import QuadNode, Quadtree

VERSION = 1  # of the files below. They last only as long as a run, so others are not read
_CLAIM = "run.npz"


@dataclass(frozen=True)
class TileStore:
    """A quadtree node leaves a `record`, and until its parent has one, its `open_regions`.

    A node's *atoms* are its regions at the finest level, finished or not. Its record has:

        atoms     for a tile, the atom of each run of pixels; for a join, of each region in it
        runs      for a tile, the lengths of those runs, in reading order
        starts    for a join, where the regions of each child start
        sides     for a tile, the atoms along its top, bottom, left and right, as sides/0 to 3
        numbers   (levels, atoms) each one's index among the regions that finish here, or -1
        rest      (atoms,) each one's index among the open regions, or -1
        counts    (levels + 1,) the regions that finish here, and the open regions
        L/atom    for each region that finishes at level L, one of its atoms
        L/NAME    and its features
    """

    folder: Path
    quadtree: Quadtree

    def record(self, quad: QuadNode) -> Path:
        return self.folder / f"{quad.name}.npz"

    def open_regions(self, quad: QuadNode) -> Path:
        return self.folder / f"{quad.name}-remainder.npz"

    @property
    def scratch(self) -> Path:
        """For what depends on the outputs, and so is not kept for another run."""
        return self.folder / "outputs"

    def rows(self, quad: QuadNode, level: int) -> Path:
        return self.scratch / f"{quad.name}-{level}.parquet"

    def part(self, tile: QuadNode, image: str) -> Path:
        return self.scratch / f"{tile.name}-{image}.npz"

    def pixels(self, tile: QuadNode, runs: np.ndarray) -> np.ndarray:
        """(h, w) from one value for each of the tile's runs."""
        _, _, width, height = self.quadtree.window(tile)
        return np.repeat(runs, load(self.record(tile), "runs")).reshape(height, width)


def load(path: Path, key: str) -> np.ndarray:
    with np.load(path, allow_pickle=False) as file:
        return file[key]


def load_all(path: Path, prefix: str = "") -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as file:
        return {key.removeprefix(prefix): file[key] for key in file if key.startswith(prefix)}


def save(path: Path, arrays: Mapping[str, np.ndarray], compress: bool = True) -> None:
    """As `np.savez_compressed`, but atomic, and at a level that is five times as fast."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", method, compresslevel=1) as file:
        for key, values in arrays.items():
            with file.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def is_intact(path: Path) -> bool:
    with suppress(Exception), zipfile.ZipFile(path) as file:  # missing, or damaged in any way
        return file.testzip() is None
    return False


def folder_for(output: str | os.PathLike) -> Path:
    """Made if need be. We delete what is in it, so it must be ours."""
    folder = _beside(output)
    if folder.exists() and not (folder / _CLAIM).exists() and not _is_empty(folder):
        raise FileExistsError(
            f"{folder} is in the way of the checkpoint folder, which needs this name; move it "
            "elsewhere"
        )
    folder.mkdir(exist_ok=True)
    return folder


def claim(folder: Path, fingerprint: str, figures: np.ndarray) -> tuple[Path, bool]:
    """The folder of this run's checkpoints, and whether those of another run were deleted.

    `figures` need only be close, since another machine may round them differently.
    """
    fingerprint, path = f"{VERSION} {fingerprint}", folder / _CLAIM
    if is_intact(path) and str((old := load_all(path)).get("fingerprint")) == fingerprint:
        same = old["figures"].shape == figures.shape
        if same and np.allclose(old["figures"], figures, rtol=1e-4, atol=0, equal_nan=True):
            (own := folder / uuid.UUID(str(old["token"])).hex).mkdir(exist_ok=True)
            return own, False
    others = [entry for entry in folder.iterdir() if entry.is_dir()]
    # Under a new name, as a worker may still be writing a tile of the other run.
    token = uuid.uuid4().hex
    save(path, dict(fingerprint=np.array(fingerprint), figures=figures, token=np.array(token)))
    for other in others:
        shutil.rmtree(other, ignore_errors=True)
    (folder / token).mkdir()
    return folder / token, bool(others)


def mark_written(folder: Path, output: Path) -> None:
    with suppress(OSError):
        _mark(folder, output).touch()


def is_unfinished(first: Path, output: Path) -> bool:
    """Whether a run that has not ended wrote `output`, so that its next try may replace it."""
    return _mark(_beside(first), output).exists()


def _mark(folder: Path, output: Path) -> Path:
    stat = output.stat()
    return folder / f"wrote-{stat.st_ino}-{stat.st_size}-{stat.st_mtime_ns}"


def _beside(output: str | os.PathLike) -> Path:
    return Path(f"{os.path.abspath(output)}.tiles")


def check_shared(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(
            f"a worker does not find {folder}; the image and the outputs must be on a file system "
            "that all workers share, and no other run may write the same output"
        )


def _is_empty(folder: Path) -> bool:
    """Except for what a killed write has left."""
    return folder.is_dir() and all(e.name.startswith(".regiongraph-") for e in folder.iterdir())
