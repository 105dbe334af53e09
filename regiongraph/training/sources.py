"""From the folders that a user names to training views and validation images."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from ..datasets.benchmarks import open_images
from ..datasets.labelled import LabelledImages
from .scenes import Scenes, Views, outlines
from .validation import Validation


def open_all(
    roots: Sequence[str | os.PathLike], ignore: Any, column: str | None, bands: Any
) -> list[LabelledImages]:
    """Among several datasets, a colour is ignored only in those that have colours."""
    sets = [open_images(root, None, ignore=ignore, column=column, bands=bands) for root in roots]
    if any(images._coloured for images in sets):
        for images in sets:
            if images.ignore and not images._coloured:
                images.ignore = [value for value in images.ignore if value[:1] != "#"] or None
    return sets


def split_up(
    sets: Sequence[LabelledImages], shares: Sequence[float], bands: tuple[str, ...], classes: bool
) -> tuple[Views, Validation]:
    """The first dataset validates: by its val split, or else by every sixth image."""

    def scenes(images: LabelledImages, chosen: Sequence[int]) -> Scenes:
        return Scenes(images, chosen, bands, images._instances and not classes)

    first, chosen = sets[0], [list(range(len(images))) for images in sets]
    if other := first._other_split("val"):
        validation = scenes(other, range(len(other)))
    else:
        held = chosen[0][::-6]
        chosen[0] = [i for i in chosen[0] if i not in held] or held
        validation = scenes(first, held)
        how = f"{len(held)} of its {len(first)} images validate instead of training"
        how = how if len(first) > 1 else "its one image both trains and validates"
        warnings.warn(f"{first.root} has no val split, so {how}", stacklevel=3)
    sources = [scenes(images, part) for images, part in zip(sets, chosen, strict=True)]
    for source in sources:
        tried = (source.load(number).labels[0] for number in range(min(len(source), 50)))
        if not any(outlines(labels).any() for labels in tried):
            raise ValueError(
                f"the labels of {source.images.root} show no boundary to learn from; check the "
                "masks and --ignore, which by default leaves out 0 and black"
            )
    return Views(sources, shares), Validation(validation)
