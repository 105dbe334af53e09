"""Classifying by clicks: the map that `rg.classify` makes from the saved samples."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
import torch

from ..export.style import OutlineStyle
from ..features.request import ObjectFeatures
from ..image.image import Image
from ..image.legend import usual_colours
from ..io.annotations.collection import Feature
from ..io.annotations.editor import EditedFile, Saved
from ..io.windowed import WindowedReader
from ..models.landcover.finishing import MapOptions
from ..models.landcover.object_classifier import ObjectClassifier
from ..models.landcover.whole import predict_whole
from ..training.from_samples import DescribedScene, FitOptions, fit_to_samples
from ..utils.report import no_progress


class ShownClasses(NamedTuple):
    """(H, W) bytes: the class from 1, or 0; its probability; and 1 less its margin."""

    model: ObjectClassifier
    classes: np.ndarray
    confidence: np.ndarray
    uncertainty: np.ndarray


class ClickedClasses:
    """The scene is described once, so that a new sample costs only a fit and a prediction."""

    def __init__(self, samples: EditedFile, image: Image | None):
        self.samples, self._reader = samples, WindowedReader.of(image) if image else None
        self._scene: DescribedScene | None = None
        self._last: tuple[str, ShownClasses] | None = None
        self._lock = threading.RLock()

    def listed(self) -> dict[str, Any]:
        """For the page. A line or a polygon from elsewhere is shown by one of its points."""
        saved = self.samples.read()
        colours, rows = _colours(saved), []
        for id, (shape, properties) in saved.features.items():
            at = shapely.get_coordinates(shape.point_on_surface()).tolist() or [[-1, -1]]
            name = properties["class"]
            rows.append({"id": id, "class": name, "colour": colours[name], "at": at[0]})
        return dict(stamp=saved.stamp, samples=rows)

    def change(self, add: Mapping[str, Feature], remove: Sequence[str]) -> None:
        """A sample without a colour gets that of its class, which so keeps it."""
        saved = self.samples.read()
        colours = _colours(saved._replace(features=saved.features | dict(add)))
        add = {
            id: Feature(shape, {"class": own["class"], "colour": colours[own["class"]]})
            for id, (shape, own) in add.items()
        }
        self.samples.change(add, remove)

    def prepare(self) -> DescribedScene:
        if self._reader is None:
            raise ValueError("a .rag file has no pixels to classify; give its `image`")
        with self._lock:
            if self._scene is None:
                import sklearn.ensemble  # noqa: F401 (now, and not in the first fit)

                options = FitOptions(None, ObjectFeatures(), False, None, 0)
                scene = DescribedScene(self._reader, options, keeps=True)
                for block in scene.blocks:
                    scene.of_block(block)
                self._scene = scene
            return self._scene

    @torch.no_grad()
    def map(self) -> ShownClasses:
        from ..io.annotations.samples import Samples  # geopandas takes its time

        with self._lock:
            scene, saved = self.prepare(), self.samples.read()
            if len(_colours(saved)) < 2:
                raise ValueError("a map needs samples of two classes or more")
            if self._last is None or self._last[0] != saved.stamp:
                samples = Samples.read(self.samples.path, "class", scene.reader.canvas)
                model = fit_to_samples(scene, samples, no_progress, validate=False)
                self._last = saved.stamp, class_map(model, scene)
            return self._last[1]

    def write(self, path: Path) -> None:
        with self._lock:
            model, scene = self.map().model, self.prepare()
            model.last_block = dict(scene.kept)
            options = MapOptions(OutlineStyle(), legend=True)
            predict_whole(model, scene.reader, [path], None, False, 512, options)


def class_map(model: ObjectClassifier, scene: DescribedScene) -> ShownClasses:
    out = np.empty((*scene.reader.georef.shape, 4), np.uint8)
    for block in scene.blocks:
        out[block.slices] = model.of_block(scene.reader, block, _summary)[0]
    return ShownClasses(model, out[..., 0], out[..., 1], out[..., 2])


def _summary(scores: np.ndarray) -> np.ndarray:
    """(P, 4) bytes, of which three are those of a `ShownClasses`."""
    best, second, kind = (np.zeros(len(scores), dtype) for dtype in ("f4", "f4", "u1"))
    for number, own in enumerate(np.ascontiguousarray(scores.T), 1):
        kind[own > best] = number
        np.maximum(second, np.minimum(best, own), out=second)
        np.maximum(best, own, out=best)
    uncertainty = (1 - best + second) * (best > 0)
    return np.stack(
        [kind, (255 * best).astype("u1"), (255 * uncertainty).astype("u1"), kind], axis=1
    )


def _colours(saved: Saved) -> dict[str, str]:
    """Of each class: the first that a sample gives it, or else a usual one that is still free."""
    given: dict[str, Any] = {}
    for _, properties in saved.features.values():
        given[properties["class"]] = given.get(properties["class"]) or properties["colour"]
    colours = usual_colours([colour or name for name, colour in given.items()])
    return dict(zip(given, colours, strict=True))
