"""`LabelledImages`: images and their labels in folders."""

import copy
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from torch.utils.data import Dataset

from ..image.canvas import canvas_of
from ..image.image import Image, georeference_of
from ..image.types import BandsLike
from ..io.annotations.drawn import CLASS, classes_of, is_drawn
from ..io.annotations.masks import Labels, from_polygons, read_raster, read_rasters
from ..io.annotations.matching import Ignore, errors_about
from ..io.annotations.polygons import (
    NoOverlap,
    class_texts,
    is_polygons,
    is_whole,
    read_classes,
    read_column,
    read_objects,
    read_polygons,
)
from ..io.fingerprint import stamp
from ..io.read import read
from ..io.scene import open_scene
from ..utils.urls import public
from ..utils.volumes import check_flat, check_spacing
from .cache import cached_json
from .layouts import SPLITS, Sample, find_samples

_MOST_COLOURS = 1000


class NoImages(FileNotFoundError):
    """A folder lacks the split that was asked for."""


class LabelledImages(Dataset):
    """A dataset of images with their ground truth, read from folders.

    Each item is an `Image` and its (H, W) int64 labels, which are -1 where unlabelled.

    The layout is `root/{train,val,test}/{images,masks}`, or `root/{images,masks}` without splits. A
    mask has the name of its image, and contains numbers, colours, a palette or polygons. One
    polygon file may be the ground truth for all images. Numbers are kept as labels. The label of a
    polygon is its row number from 1, and the label of a colour or a text is its index in `classes`.
    The exports of Roboflow, CVAT, LabelMe, COCO and YOLO are read as they are; see docs/labels.md.

    Args:
        split: "train", "val" or "test". The default is "train", or all images of a folder without
            splits.
        ignore: the numbers, '#RRGGBB' colours or class names that mean unlabelled. The default is
            0, or black.
        column: for polygons, the column with their classes; "class" for an annotation tool's.
        bands, volume, spacing: as for `rg.read`. The labels of a volume are (D, H, W) numbers.

    Attributes:
        samples: for each item, its `name` and the paths `image` and `mask`.

    Examples:
        >>> images = rg.datasets.LabelledImages(farms, "val")
        >>> image, labels = images[0]
        >>> len(images), image.pixels.shape, labels.shape
        (2, (64, 64, 3), (64, 64))
    """

    volume, spacing = False, None  # for readers that the first release has pickled

    def __init__(
        self,
        root: str | os.PathLike,
        split: str | None = None,
        *,
        ignore: Ignore | None = None,
        column: str | None = None,
        bands: BandsLike | None = None,
        volume: bool = False,
        spacing: Sequence[float] | None = None,
    ):
        if split not in (None, *SPLITS):
            raise ValueError(f"`split` must be one of {', '.join(SPLITS)}; got {split!r}")
        self.root, self.split, self.column, self.bands = Path(root), split, column, bands
        self.volume, self.spacing = volume, check_spacing(spacing, volume)
        one = isinstance(ignore, int | str | np.integer)
        self.ignore = None if ignore is None else [str(v) for v in ([ignore] if one else ignore)]  # type: ignore[union-attr]
        self.samples = self._find(split) if self.root.is_dir() else []
        if not self.samples:
            raise NoImages(self._missing())

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: int) -> tuple[Image, np.ndarray]:
        image, labels = self.with_all_labels(index)
        return image, labels[0]

    def __iter__(self) -> Iterator[tuple[Image, np.ndarray]]:
        return (self[index] for index in range(len(self)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)})"

    def with_all_labels(self, index: int) -> tuple[Image, list[np.ndarray]]:
        """Return an image with one label map for each annotator. BSDS500 has several.

        Examples:
            >>> len(rg.datasets.LabelledImages(farms).with_all_labels(0)[1])
            1
        """
        sample = self.samples[index]
        options: Any = dict(window=sample.window, volume=self.volume, spacing=self.spacing)
        image = read(sample.image, bands=self.bands, **options)
        if sample.mask is None:
            return image, [np.full(image.valid.shape, -1)]
        with errors_about(sample.mask):
            maps = [self._numbers(labels) for labels in self._read(sample, image)]
        return image, [np.where(image.valid, one, -1).astype(np.int64) for one in maps]

    @cached_property
    def classes(self) -> list[str]:
        """The name of each label: the '#RRGGBB' or the texts of all splits; else empty."""
        if self.column and (masks := list(filter(is_polygons, self._all_masks()))):
            key = [stamp(masks), self.column]
            names = cached_json("texts", key, lambda: _texts(masks, self.column or ""))
            return [name for name in names if name not in (self.ignore or ())]
        if not self.has_colour_masks:
            return []
        masks = self._all_masks()
        colours = cached_json("colours", [stamp(masks), self.ignore], lambda: self._colours(masks))
        return [f"#{colour:06X}" for colour in colours]

    @cached_property
    def has_colour_masks(self) -> bool:
        for mask in self._all_masks():
            if self.volume or is_polygons(mask) or mask.suffix.lower() == ".mat":
                return False
            with errors_about(mask), warnings.catch_warnings(action="ignore"):
                if read_raster(mask).in_colour().coloured:
                    return True
                with open_scene(mask) as scene:
                    if len(scene.bands) < 3:  # else it is all grey, and the next may have colours
                        return False
        return False

    def _all_masks(self) -> list[Path]:
        samples = [one for split in SPLITS for one in self._find(split, strict=False)]
        return sorted({sample.mask for sample in samples if sample.mask})

    @cached_property
    def has_polygon_masks(self) -> bool:
        return any(is_polygons(sample.mask) for sample in self.samples if sample.mask)

    @property
    def labels_instances(self) -> bool:
        """Whether the labels are object instances, so that an object ends where its label ends."""
        return not (self.classes or self.column)

    def other_split(self, split: str) -> "LabelledImages | None":
        other = copy.copy(self)
        other.split, other.samples = split, self._find(split)
        return other if other.samples else None

    def cache_key(self) -> list[Any]:
        """Everything that affects an item, except its files."""
        key = [type(self).__name__, self.ignore, self.column, self.bands, self.classes]
        return [*key, "volume", self.spacing] if self.volume else key

    def _colours(self, masks: Sequence[Path]) -> list[int]:
        colours: set[int] = set()
        for mask in masks:
            with errors_about(mask):
                labels = self._hidden(read_raster(mask, is_truth=True)).in_colour()
                colours |= set(np.unique(labels.ids.compressed()).tolist())
                if len(colours) > _MOST_COLOURS:
                    raise ValueError(
                        f"the masks have over {_MOST_COLOURS} colours, too many for classes; save "
                        "them without lossy compression or smoothing, or save objects as numbers"
                    )
        return sorted(colours)

    def _read(self, sample: Sample, image: Image) -> list[Labels]:
        assert sample.mask is not None
        if is_polygons(sample.mask):
            check_flat(image.valid.shape, "a file of polygons", "give a label volume")
            shapes, georef = self._polygons(sample.mask, image), georeference_of(image)
            try:
                if len(shapes):
                    return [from_polygons(shapes, georef)]
            except NoOverlap:
                # A file for all images may miss some.
                if sample.mask.stem == sample.name and not is_drawn(sample.mask):
                    raise
            return [Labels(np.ma.array(np.full(image.valid.shape, -1), mask=True), georef)]
        if sample.mask.suffix.lower() != ".mat":
            return [read_raster(sample.mask, like=image, is_truth=True)]
        return [read_raster(labels.ids, like=image) for labels in read_rasters(sample.mask)]

    def _polygons(self, path: Path, image: Image) -> Any:
        on = canvas_of(image) if is_drawn(path) else None
        key, last = [stamp([path]), on and on.name], getattr(self, "_last_polygons", (None, None))
        if last[0] != key:
            if self.column and self.classes:
                shapes = read_classes(path, self.column, self.classes, on)
            elif self.column:
                shapes = read_polygons(path, self.column, on)
            else:
                shapes = read_objects(path, on)
            self._last_polygons = last = key, shapes
        return last[1]

    def _hidden(self, labels: Labels) -> Labels:
        if self.has_colour_masks and not labels.in_colour().coloured:  # all grey reads as numbers
            if labels.ids.dtype != np.uint8:
                raise ValueError(
                    "this mask has numbers, and others colours; use one kind for all masks"
                )
            labels = Labels(np.ma.multiply(labels.ids, np.int32(0x010101)), labels.georef, True)
        usual = ["#000000" if labels.in_colour().coloured else "0"]
        return labels.without(usual if self.ignore is None else self.ignore)

    def _numbers(self, labels: Labels) -> np.ndarray:
        if self.classes and self.has_polygon_masks and not self.has_colour_masks:
            return labels.numbers()
        labels = self._hidden(labels)
        if not self.has_colour_masks:
            if labels.coloured:
                raise ValueError(
                    "this mask has colours, and others numbers; use one kind for all masks"
                )
            return labels.numbers()
        return by_colour(labels, [int(name[1:], 16) for name in self.classes])

    def _find(self, split: str | None, strict: bool = True) -> list[Sample]:
        return find_samples(self.root, split or "train", strict)

    def _missing(self) -> str:
        if re.match(r"\w\w+:/|/vsi", self.root.as_posix()):
            return f"{public(self.root)} is not a local folder; download and unpack the data set"
        if not self.root.is_dir():
            return f"{self.root} is not a folder; check the path"
        part = self.split or "train"
        plain = ", or in images and masks" if part == "train" else ""
        return (
            f"{self.root} has no {part} images; put them in {part}/images there, and their labels "
            f"under the same names in {part}/masks{plain}"
        )


def as_classes(images: LabelledImages) -> LabelledImages:
    """For a classifier: the objects of an annotation tool are labelled by their classes."""
    if images.column or not any(is_drawn(sample.mask) for sample in images.samples[:1]):
        return images
    return LabelledImages(
        images.root, images.split, ignore=images.ignore, column=CLASS, bands=images.bands
    )


def _texts(masks: Sequence[Path], column: str) -> list[str]:
    """The classes of polygons; none if they are all numbers, which are then the labels."""
    names: set[str] = set()
    for mask in masks:
        if is_drawn(mask):
            names |= classes_of(mask) - {""} if column == CLASS else set()
        elif len(frame := read_column(mask, column, None)):
            with warnings.catch_warnings(action="ignore"):  # they come when the file is used
                names |= set(class_texts(frame, column, str(mask))) - {""}
    # YOLO counts its classes from 0, which would mean unlabelled.
    numbers = all(map(is_whole, names)) and not is_drawn(masks[0])
    return [] if numbers else sorted(names)


def by_colour(labels: Labels, colours: Sequence[int]) -> np.ndarray:
    """(H, W) the index in `colours` of each pixel's 0xRRGGBB, or -1."""
    ids, out = labels.in_colour().ids, np.full(labels.ids.shape, -1)
    for number, colour in enumerate(colours):
        out[(ids == colour).filled(False)] = number
    return out
