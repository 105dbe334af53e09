"""From folders of volumes, boundary maps, fragments and masks to examples for an edge scorer."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...datasets.labelled import LabelledImages
from ...image.image import Image
from ...io.annotations.masks import read_raster
from ...io.annotations.matching import errors_about, files_by_name
from ...metrics.overlap import Overlap, of_rasters
from ...models.merge.volume_scorer import read_boundaries, with_profiles
from ...rag.build_graph import build_graph
from ...rag.graph import RegionGraph
from ...superpixels import watershed
from ...utils.formats import IMAGE_INPUTS
from ...utils.volumes import Spacing
from .images import UNKNOWN
from .mask_source import MaskSource, Part

_CROP, _VALIDATED = 160, 320  # the most voxels along an axis


class LabelledVolume(NamedTuple):
    boundaries: np.ndarray
    fragments: np.ma.MaskedArray
    labels: np.ndarray
    spacing: Spacing | None

    def example(self, part: tuple[slice, ...]) -> tuple[RegionGraph, Tensor]:
        """The graph of a part, with the scorer's features, and its labels."""
        boundaries, fragments = self.boundaries[part], self.fragments[part]
        volume = Image(boundaries, ~np.ma.getmaskarray(fragments), spacing=self.spacing)
        graph = with_profiles(build_graph(volume, fragments.data), boundaries)
        return graph, torch.from_numpy(self.labels[part].copy())


@lru_cache(4)
def _load(images: LabelledImages, index: int) -> LabelledVolume:
    (volume, labels), path = images[index], images.samples[index].image
    with errors_about(path):
        if (map_file := _beside(path, "boundaries")) is None:
            raise ValueError(
                f"it has no boundary map; put one of the same name in {path.parents[1]}/boundaries"
            )
        boundaries = read_boundaries(map_file, volume.valid.shape)
        own = _beside(path, "fragments")
        ids = read_raster(own, like=volume).ids if own else watershed(volume, boundaries)
    fragments = np.ma.array(ids, mask=~volume.valid)
    labels = np.where((labels < 0) | fragments.mask, UNKNOWN, labels)
    return LabelledVolume(boundaries, fragments, labels, volume.spacing)


def _beside(image: Path, folder: str) -> Path | None:
    place = image.parents[1] / folder
    return files_by_name(place, IMAGE_INPUTS).get(image.stem) if place.is_dir() else None


class VolumeCrops:
    """Random parts of the training volumes. Mirroring them would change no feature."""

    def __init__(self, parts: Sequence[Part], shares: Sequence[float]):
        self.parts, self.shares = parts, np.divide(shares, sum(shares))

    def draw(self, random: np.random.Generator) -> tuple[RegionGraph, Tensor]:
        images, chosen = self.parts[random.choice(len(self.parts), p=self.shares)]
        volume = _load(images, int(random.choice(chosen)))
        shape = np.array(volume.labels.shape)
        sides = np.ceil(np.minimum(shape, _CROP) * random.uniform(0.5, 1, 3)).astype(int)
        starts = random.integers(shape - sides + 1)
        return volume.example(tuple(map(slice, starts, starts + sides)))


class VolumeValidation:
    """As `Validation`, on the centres of the first few volumes."""

    def __init__(self, images: LabelledImages, chosen: Sequence[int]):
        self._graphs = []
        for volume in (_load(images, index) for index in chosen[:4]):
            starts = np.maximum(np.subtract(volume.labels.shape, _VALIDATED), 0) // 2
            graph, labels = volume.example(tuple(map(slice, starts, starts + _VALIDATED)))
            if (labels >= 0).any():
                truth = np.ma.masked_less(labels.numpy(), 0)
                self._graphs.append((graph, of_rasters(graph.grid.label_array(), truth)))
        if not self._graphs:
            raise ValueError(
                f"the validation volumes of {images.root} have no labelled voxel; check the masks "
                "and `ignore`"
            )

    def graphs(self, model: Any) -> list[tuple[RegionGraph, Overlap]]:
        return self._graphs


class VolumeSource(MaskSource):
    def crops(self) -> tuple[VolumeCrops, VolumeValidation]:
        _load.cache_clear()  # the files may have changed since an earlier training
        parts, validating = self._divided()
        return VolumeCrops(parts, self.shares), VolumeValidation(*validating)
