"""Choosing the reader for a folder of labelled images."""

import os
from pathlib import Path
from typing import Any

from .benchmarks import (
    BSDS500,
    ISPRS,
    Benchmark,
    LandCoverAI,
    LoveDA,
    Potsdam,
    UAVid,
    Vaihingen,
    search,
)
from .labelled import LabelledImages

READERS: list[type[Benchmark]] = [BSDS500, LandCoverAI, LoveDA, Potsdam, UAVid, Vaihingen]


def open_images(root: str | os.PathLike, split: str | None, **options: Any) -> LabelledImages:
    """Open `root` with the reader that recognises its files."""
    root = Path(root)
    plain = (root / "masks").is_dir() and not (root / "train.txt").exists()
    known = root.is_dir() and not (
        options.get("volume") or plain or (root / "train" / "images").is_dir()
    )
    reader = next((one for one in READERS if known and search(root, one.SIGN)), LabelledImages)
    if "eroded" in options and not issubclass(reader, ISPRS):
        raise ValueError(f"{root} is neither Vaihingen nor Potsdam, so leave `eroded` out")
    return reader(root, split, **options)
