"""From the folders that a user names to training patches and validation images."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from ...datasets.detect import open_images
from ...datasets.labelled import LabelledImages
from ...image.image import Image
from ...io.annotations.matching import Ignore
from ...io.fingerprint import fingerprint
from ...utils.paths import is_path
from ..validation import Validation
from .images import Augmenter, TrainingImages, outlines

Part = tuple[LabelledImages, list[int]]


class MaskSource:
    """Labelled datasets, as folders or readers. `PairSource` is the same for pairs."""

    def __init__(self, data: Sequence[Any], shares: Sequence[float], classes: bool, **options: Any):
        if not all(map(is_path, data)) and any(value is not None for value in options.values()):
            raise ValueError("give `ignore`, `column` and `bands` to the reader itself")
        opened = iter(_open_all([item for item in data if is_path(item)], **options))
        self.sets = [self.opened(next(opened) if is_path(item) else item) for item in data]
        self.shares, self.classes = shares, classes
        samples = [one for images in self.sets for one in images.samples]
        self.files = [path for one in samples for path in (one.image, one.mask)]
        self.names = [images.root.resolve().name for images in self.sets]
        said = [[[one.name for one in images.samples], images.cache_key()] for images in self.sets]
        self.labels = fingerprint([*said, classes])

    def opened(self, images: LabelledImages) -> LabelledImages:
        return images

    def first_image(self) -> Image:
        return self.sets[0][0][0]

    def train_and_val(
        self, bands: tuple[str, ...] | None, background: bool = False
    ) -> tuple[Augmenter, Validation]:
        """With `background`, what is not labelled is outside every object, also for classes."""

        def scenes(images: LabelledImages, chosen: Sequence[int]) -> TrainingImages:
            outlined = background or (images.labels_instances and not self.classes)
            return TrainingImages(images, chosen, bands, outlined)

        parts, validating = self._divided()
        validation, sources = scenes(*validating), [scenes(*part) for part in parts]
        for source in sources:
            tried = (source.load(number).labels[0] for number in range(min(len(source), 50)))
            if not any(outlines(labels).any() for labels in tried):
                raise ValueError(
                    f"the labels of {source.images.root} show no boundary to learn from; check the "
                    "masks and `ignore`, which by default leaves out 0 and black"
                )
        return Augmenter(sources, self.shares), Validation(validation)

    def _divided(self) -> tuple[list[Part], Part]:
        """The first dataset validates: by its val split, or else by every sixth image."""
        first, chosen = self.sets[0], [list(range(len(images))) for images in self.sets]
        if other := first.other_split("val"):
            validating = other, list(range(len(other)))
        else:
            held = chosen[0][::-6]
            chosen[0], validating = [i for i in chosen[0] if i not in held] or held, (first, held)
            how = f"{len(held)} of its {len(first)} images are held out for validation"
            how = (
                how if len(first) > 1 else "its one image is used for both training and validation"
            )
            warnings.warn(f"{first.root} has no val split, so {how}", stacklevel=4)
        return list(zip(self.sets, chosen, strict=True)), validating


def _open_all(
    roots: Sequence[str | os.PathLike],
    ignore: Ignore | None,
    column: str | None,
    **options: Any,
) -> list[LabelledImages]:
    """Among several datasets, a colour is ignored only in those that have colours."""
    sets = [open_images(root, None, ignore=ignore, column=column, **options) for root in roots]
    if any(images.has_colour_masks for images in sets):
        for images in sets:
            if images.ignore and not images.has_colour_masks:
                images.ignore = [value for value in images.ignore if value[:1] != "#"] or None
    return sets
