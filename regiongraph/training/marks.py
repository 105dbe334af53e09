"""From images and files of pairs to the sheets that DeepMerge trains and validates on."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..datasets.cache import digest
from ..datasets.pairs import nodes_at, warn_of_lost
from ..io.formats import IMAGE_INPUTS
from ..io.image import Image
from ..io.pairs import SUFFIXES, Lines, read_lines
from ..io.paths import check_exists, files_in, is_path, split, stem
from ..io.read import read
from ..metrics._inputs import files_by_name, naming
from ..models.deepmerge import first_merges
from ..models.inputs import choose_bands, grey_levels, normalised
from ..models.sampling import sample
from ..rag.build import build
from .sheets import Sheet, balanced


class Marks:
    """`pairs` is one file for all images, or a folder with a file named like each."""

    def __init__(self, data: Sequence[Any], pairs: str | os.PathLike, bands: Any):
        if not all(map(is_path, (*data, pairs))):
            raise TypeError("with `pairs`, give it and the images as paths")
        for path in (*data, pairs):
            check_exists(path)
        folders = [files_in(path, IMAGE_INPUTS) if os.path.isdir(path) else [path] for path in data]
        if empty := [path for path, found in zip(data, folders, strict=True) if not found]:
            raise ValueError(f"{empty[0]} holds no image; with pairs, name the images' own folder")
        images = [image for found in folders for image in found]
        self.groups: dict[Path, list] = {Path(pairs): images}
        if os.path.isdir(pairs):
            named = files_by_name(pairs, SUFFIXES).items()
            groups = {file: [one for one in images if stem(one) == name] for name, file in named}
            self.groups = {file: found for file, found in groups.items() if found}
            if not self.groups:
                raise ValueError(f"{pairs} has no .geojson file named like an image; rename them")
        self.lines, self.bands = {file: read_lines(file) for file in self.groups}, bands
        self.files = [*self.groups, *(split(image)[0] for image in images)]
        self.names = [Path(path).resolve().name for path in (*data, pairs)]
        said = [[lines.ends.tolist(), lines.same.tolist()] for lines in self.lines.values()]
        self.labels = digest([list(map(stem, images)), said, bands])

    def first_image(self) -> Image:
        return read(next(iter(self.groups.values()))[0], bands=self.bands)

    def split_up(self, bands: tuple[str, ...]) -> tuple[list[Sheet], list[Sheet]]:
        """Every sixth pair of either kind validates."""
        sheets = []
        for file, images in self.groups.items():
            lines = self.lines[file]
            inside, kept = np.zeros((2, len(lines.same)), bool)
            for path in images:
                image = read(path, bands=self.bands)
                if len(images) > 1 and not image._place.placed:
                    raise ValueError(
                        f"{path} is not georeferenced, so one file of pairs cannot serve several "
                        "images; give a folder with a .geojson file named like each"
                    )
                with naming(Path(path)):
                    sheet = _sheet(image, lines, bands)
                here = (sheet.pairs >= 0).all(axis=1)
                new = here & (sheet.pairs[:, 0] != sheet.pairs[:, 1]) & ~kept
                inside, kept = inside | here, kept | new
                sheets += _part(sheet, new)
            warn_of_lost(file, inside, kept)
        same = np.concatenate([[], *(sheet.same for sheet in sheets)])
        if min(same.sum(), (1 - same).sum()) < 2:
            raise ValueError(
                f"{same.sum():.0f} pairs of one object and {(1 - same).sum():.0f} of two link "
                "superpixels of the images; mark at least 2 of each, and check that both files "
                "show the same place"
            )
        held = np.where(same, same.cumsum(), (1 - same).cumsum()) % 6 == 2
        parts = np.split(held, np.cumsum([len(sheet.same) for sheet in sheets])[:-1])
        both = list(zip(sheets, parts, strict=True))
        training = [part for sheet, out in both for part in _part(sheet, ~out)]
        return training, [part for sheet, out in both for part in _part(sheet, out)]


def _sheet(image: Image, lines: Lines, bands: tuple[str, ...]) -> Sheet:
    pixels = choose_bands(image, bands)
    x = normalised(pixels, image.valid).contiguous()
    graph = first_merges(build(image), x, grey_levels(pixels, image.valid)).cut()
    same = lines.same.astype(float)
    return Sheet(x, sample(graph, x), nodes_at(graph, lines), same, np.ones_like(same))


def _part(sheet: Sheet, chosen: np.ndarray) -> list[Sheet]:
    """The sheet with only some of its pairs, unless that is none."""
    if not chosen.any():
        return []
    same = sheet.same[chosen]
    chance = balanced(same.astype(int), np.ones_like(same), (0.5, 0.5))
    return [sheet._replace(pairs=sheet.pairs[chosen], same=same, chance=chance)]
