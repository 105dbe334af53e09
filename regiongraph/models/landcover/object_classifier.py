"""`ObjectClassifier`: object-based classification, as `rg.classify` fits it to samples."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ...image.georeference import Georeference, Window
from ...image.ground import pixel_steps
from ...image.image import Image
from ...image.legend import Legend
from ...io.windowed import WindowedReader
from ...utils.report import warn
from .forest import Forest
from .objects import STEPS, Description, Objects, spectra
from .write import ClassBlock


class ObjectClassifier(nn.Module):
    """The model that `rg.classify` fits. `rg.predict` applies it, and `rg.models.save` stores it.

    It classifies superpixels by their features at five levels of the hierarchy, and smooths the
    probabilities over the graph. docs/classification.md describes the method.

    Attributes:
        classes, values, colours: the name, the number and the '#RRGGBB' colour of each class.
        record: the samples of each class, and the scores of the cross-validation.

    Examples:
        >>> from geopandas import GeoDataFrame, points_from_xy
        >>> points = points_from_xy([2, 4, 15, 17], [3, 6, 3, 6])
        >>> samples = GeoDataFrame({"cover": ["sea", "sea", "land", "land"]}, geometry=points)
        >>> model = rg.classify(np.repeat([[10, 90]] * 9, 10, 1), samples=samples)["model"]
        >>> rg.predict(model, np.repeat([[90, 10, 10]] * 9, 10, 1), folder / "other.tif")
        {'land': 90, 'sea': 180}
    """

    retention: Tensor
    narrow: Tensor

    def __init__(
        self,
        legend: Sequence[Sequence],
        description: Mapping[str, Any],
        scene: Mapping[str, Any],
        forests: Sequence[Mapping[str, int]] = (),
    ):
        super().__init__()
        self.classes, self.values, self.colours = Legend.of(*legend)
        self.description, self.scene = Description(**description), dict(scene)
        # The first reads the features of objects, the second their spectra.
        self.estimators: Any = nn.ModuleList(Forest(**sizes) for sizes in forests)
        # The share of each class's probability that smoothing leaves at its own samples.
        self.register_buffer("retention", torch.ones(len(self.classes)))
        # The classes that are decided pixel by pixel.
        self.register_buffer("narrow", torch.zeros(len(self.classes), dtype=torch.bool))
        self.record: dict[str, Any] = {}
        self.rasters: dict[str, Any] = {}
        self.last_block: dict[Window, tuple] = {}  # which training has described already

    @property
    def settings(self) -> dict[str, Any]:
        if not all(isinstance(one, Forest) for one in self.estimators):
            raise TypeError(CANNOT_STORE)
        return dict(
            legend=[self.classes, self.values, self.colours],
            description=asdict(self.description),
            scene=self.scene,
            forests=[forest.settings for forest in self.estimators],
        )

    def with_rasters(self, rasters: Mapping[str, Any]) -> "ObjectClassifier":
        """For a scene, with its own rasters for the zonal features. One alone may have any name."""
        wanted, own = list(self.description.rasters), copy.copy(self)
        if len(wanted) == len(rasters) == 1:
            rasters = dict(zip(wanted, rasters.values(), strict=True))
        if set(rasters) != set(wanted):
            raise ValueError(
                f"the model was fitted with the rasters {', '.join(wanted)}; give those of this "
                "scene as `zonal`, under the same names"
                if wanted
                else "the model was fitted without `zonal`; leave that out"
            )
        own.rasters = dict(rasters)
        return own

    def probabilities(self, objects: Objects) -> np.ndarray:
        """(N, K), which add up to 1."""
        smooth = smoothed(self.estimators[0](objects.features), objects)
        return self.combined(smooth, objects.spectra)

    def combined(self, smooth: np.ndarray, own_spectra: np.ndarray) -> np.ndarray:
        """Smoothing shrinks small objects; their weight and their spectra bring them back."""
        scores = smooth / self.retention.cpu().numpy() ** 2
        scores *= (self.estimators[1](own_spectra) + 0.02) ** 0.3
        return scores / scores.sum(axis=1, keepdims=True).clip(1e-30)

    def of_pixels(self, scores: np.ndarray, own_spectra: np.ndarray) -> np.ndarray:
        """(P, K), from those of each pixel's superpixel. The `narrow` classes go by its spectrum.

        The coarser regions around a river are its valley, so by them all of that would be water.
        """
        if not (narrow := self.narrow.cpu().numpy()).any():
            return scores
        own, rest = self.estimators[1](own_spectra) * narrow, (scores + 1e-9) * ~narrow
        left = (1 - own.sum(axis=1, keepdims=True)).clip(0)
        return own + left * rest / rest.sum(axis=1, keepdims=True).clip(1e-30)

    def tile_side(self, shape: Sequence[int], crop: int) -> int:
        return self.description.side

    def check_scene(self, reader: WindowedReader, flips: bool) -> None:
        if flips:
            raise ValueError("`flips` is for a network; leave it out for a model of `rg.classify`")
        sample, bands = pixel_sample(reader), list(self.description.bands)
        names = [name.casefold() for name in sample.names]
        known = [name.casefold() for name in bands]
        if len(names) != len(known) or (names != known and sorted(names) == sorted(known)):
            listed = f" ({', '.join(bands[:12])})" * all(bands)
            raise ValueError(
                f"the model takes {len(bands)} bands{listed}, but the image has "
                f"{len(names) if len(names) != len(known) else 'them in another order'}; choose "
                "them with `bands`"
            )
        now = scene_facts(sample, reader.georef)
        brighter = 4 if now["dtype"] == self.scene["dtype"] else 1.5  # by light, or else by units
        for fact, most in (("values", brighter), ("pixel size in metres", 1.5)):
            here, there = now[fact], self.scene[fact]
            if min(here, there) > 0 and max(here / there, there / here) > most:
                warn(
                    f"the image differs in its {fact} (about {here:.3g}) from the one that the "
                    f"model was fitted to ({there:.3g}), so the map may be wrong; convert the "
                    "image, or classify it from samples of its own"
                )

    def predict_blocks(
        self,
        reader: WindowedReader,
        flips: bool,
        crop: int,
        progress: Callable | None = None,
        part: Window | None = None,
    ) -> Iterator[ClassBlock]:
        blocks = self.description.blocks(part or reader.georef.whole)
        for done, block in enumerate(blocks, 1):
            scores, image = self.of_block(reader, block)
            yield ClassBlock(block, torch.from_numpy(scores).permute(2, 0, 1), image)
            if progress:
                progress(done, len(blocks))

    def of_block(
        self, reader: WindowedReader, block: Window, summarise: Callable = lambda scores: scores
    ) -> tuple[np.ndarray, Image]:
        """(h, w, K) probabilities, 0 where invalid; or what `summarise` makes of (P, K) of them."""
        described = self.last_block.pop(block, None)
        objects, labels = described or self.description.of_block(reader, block, self.rasters)
        scores = np.zeros((1, len(self.classes)), np.float32)  # for invalid pixels
        scores = scores if objects is None else np.r_[self.probabilities(objects), scores]
        del objects, described
        out, image = summarise(scores).take(labels, axis=0), reader.read(block)
        for top in range(0, block.height, 64) if self.narrow.any() else ():  # for less memory
            nodes = labels[top : top + 64]
            if (valid := nodes >= 0).any():
                values = spectra(image.pixels[top : top + 64][valid])
                out[top : top + 64][valid] = summarise(self.of_pixels(scores[nodes[valid]], values))
        return out, image


CANNOT_STORE = (
    "only scikit-learn's ExtraTreesClassifier, RandomForestClassifier and DecisionTreeClassifier "
    "can be stored without pickle; use one of them, or give the returned model to `rg.predict`"
)


def smoothed(probabilities: np.ndarray, objects: Objects) -> np.ndarray:
    for _ in range(STEPS):
        probabilities = objects.walk @ probabilities
    return probabilities


def pixel_sample(reader: WindowedReader) -> Image:
    """Windows from all over the scene, side by side."""
    parts = list(reader.samples())
    pixels, valid = (np.hstack([getattr(one, key) for one in parts]) for key in ("pixels", "valid"))
    return Image(pixels, valid, names=parts[0].names)


def scene_facts(sample: Image, georef: Georeference) -> dict[str, Any]:
    """By which a scene in other units or at another resolution shows; 0 if unknown."""
    steps, values = pixel_steps(georef), sample.pixels[sample.valid].astype(np.float64)
    size = np.linalg.norm(np.cross(steps[:, 0], steps[:, 1]), axis=1).mean() if len(steps) else 0
    level = float(np.abs(values).mean()) if values.size else 0
    return {
        "dtype": sample.pixels.dtype.name,
        "values": level,
        "pixel size in metres": math.sqrt(size),
    }
