"""Fitting an `ObjectClassifier` to sample points or polygons, and its cross-validation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from ..features.band_scaling import BandScaling
from ..features.names import INDICES
from ..features.request import ObjectFeatures
from ..image.georeference import Window
from ..image.image import Image
from ..io.annotations.samples import SamplePixels, Samples
from ..io.windowed import WindowedReader
from ..metrics.class_scores import summary
from ..models.landcover.forest import Forest
from ..models.landcover.object_classifier import (
    ObjectClassifier,
    pixel_sample,
    scene_facts,
    smoothed,
)
from ..models.landcover.objects import Description, Objects, spectra
from ..utils.report import Progress, begin, counted, note, notice

_PIXELS = 1000  # of a class. More from the same polygons add little
_TREES, _FOLDS = 150, 5


@dataclass(frozen=True)
class FitOptions:
    """Those of `rg.classify`."""

    estimator: Any
    features: ObjectFeatures
    standardise: bool
    band_weights: Sequence[float] | None
    seed: int


class _Rows(NamedTuple):
    """For each of P sampled pixels: its superpixel, its own spectrum, its class and its sample."""

    node: np.ndarray
    spectrum: np.ndarray
    kind: np.ndarray
    sample: np.ndarray

    def take(self, index: np.ndarray) -> "_Rows":
        return _Rows(*(one[index] for one in self))


class DescribedScene:
    """A scene for one or more fits. With `keeps`, each block is described only once."""

    def __init__(self, reader: WindowedReader, options: FitOptions, keeps: bool = False):
        self.reader, self.options, self.sample = reader, options, pixel_sample(reader)
        if not self.sample.valid.any():  # the windows have all missed a small valid area
            first = _description(self.sample, options).blocks(reader.georef.whole)[0]
            self.sample = reader.read(first)
        self.description = _description(self.sample, options)
        self.blocks = self.description.blocks(reader.georef.whole)
        self.keeps, self.kept = keeps or len(self.blocks) == 1, dict[Window, tuple]()

    def of_block(self, block: Window) -> tuple[Objects | None, np.ndarray]:
        rasters = self.options.features.rasters
        described = self.kept.get(block) or self.description.of_block(self.reader, block, rasters)
        if self.keeps:
            self.kept[block] = described
        return described


def fit_to_samples(
    scene: DescribedScene, samples: Samples, progress: Progress, validate: bool = True
) -> ObjectClassifier:
    """With `validate`, its `record` has the samples of each class, and the scores."""
    options, georef = scene.options, scene.reader.georef
    random = np.random.default_rng(options.seed)
    objects, rows = _described(scene, samples.pixels(georef, _PIXELS, random), progress)
    if len(present := np.unique(rows.kind)) < 2:
        raise ValueError(
            f"only the class {samples.legend.names[present[0]]!r} has samples in the image; a map "
            "needs two classes or more"
        )
    counts = _counts(samples, rows) if validate else {}
    rows = rows._replace(kind=np.searchsorted(present, rows.kind))
    legend = [[part[kind] for kind in present] for part in samples.legend]
    model = ObjectClassifier(legend, asdict(scene.description), scene_facts(scene.sample, georef))
    if validate:
        confusion = _cross_validated(model, objects, rows, options, random, progress)
        model.record = {"samples": counts, **summary(confusion)}
    _fit(model, objects, rows, options)
    if validate and model.narrow.any():
        narrow = (name for name, own in zip(model.classes, model.narrow, strict=True) if own)
        note(f"narrow classes are decided pixel by pixel: {', '.join(narrow)}")
    model.last_block = dict(scene.kept)
    return model.with_rasters(options.features.rasters).eval()


def _cross_validated(
    model: ObjectClassifier,
    objects: Objects,
    rows: _Rows,
    options: FitOptions,
    random: np.random.Generator,
    progress: Progress,
) -> Counter[tuple[str, str]]:
    """The pixels of each true and predicted class."""
    count, confusion = begin(progress, "fitting"), Counter[tuple[str, str]]()
    fold = _folds(rows, random)
    for held_out in range(_FOLDS):
        known, tested = rows.take(fold != held_out), rows.take(fold == held_out)
        if len(tested.node) and len(known.node):
            smooth = _fit(model, objects, known, options)[tested.node]
            scores = model.combined(smooth, objects.spectra[tested.node])
            said = model.of_pixels(scores, tested.spectrum).argmax(axis=1)
            confusion.update(
                zip(*np.array(model.classes, object)[[tested.kind, said]], strict=True)
            )
        count(held_out + 1, _FOLDS + 1)
    return confusion


def _description(sample: Image, options: FitOptions) -> Description:
    scaling = BandScaling.of(sample, options.standardise, options.band_weights)
    grey = sample.pixels[sample.valid].mean(axis=1, dtype=np.float64)
    low, high = np.percentile(grey, [1, 99]).tolist() if len(grey) else (0, 1)
    # Every normalised difference is a feature already.
    names = [name for name in options.features.names if name not in INDICES]
    rasters, limits = list(options.features.rasters), [low, high if high > low else low + 1]
    return Description(sample.names, scaling, names, rasters, limits, 1).with_colour_step(sample)


def _described(
    scene: DescribedScene, pixels: SamplePixels, progress: Progress
) -> tuple[Objects, _Rows]:
    """Only the blocks with samples are read, and only the superpixels near those are kept."""
    reader, description, blocks = scene.reader, scene.description, scene.blocks
    across = -(-reader.georef.shape[1] // description.side)
    number = pixels.row // description.side * across + pixels.column // description.side
    parts, rows, start = list[Objects](), list[_Rows](), 0
    count, wanted = begin(progress, "describing the samples"), np.unique(number)
    for done, (block, own) in enumerate(((blocks[i], number == i) for i in wanted), 1):
        objects, labels = scene.of_block(block)
        at = pixels.row[own] - block.row, pixels.column[own] - block.column
        if objects is not None and (valid := labels[at] >= 0).any():
            part, node = objects.near(labels[at][valid])
            values = spectra(reader.read(block).pixels[at][valid])
            rows.append(
                _Rows(node + start, values, pixels.kind[own][valid], pixels.sample[own][valid])
            )
            parts.append(part)
            start += len(part.features)
        count(done, len(wanted))
    if not rows:
        raise ValueError("every sample lies on nodata or outside the mask; check `samples`")
    return Objects.joined(parts), _Rows(*map(np.concatenate, zip(*rows, strict=True)))


def _counts(samples: Samples, rows: _Rows) -> dict[str, dict[str, int]]:
    """The samples and the pixels that each class has; says what is missing."""
    counts = {}
    for kind, name in enumerate(samples.legend.names):
        own = rows.sample[rows.kind == kind]
        counts[name] = {"samples": len(np.unique(own)), "pixels": len(own)}
    if lost := len(samples.kinds) - len(np.unique(rows.sample)):
        notice(
            f"{lost:,} of {counted(len(samples.kinds), 'sample')} add no pixel, as they lie "
            "outside the image, on nodata or on another sample"
        )
    absent, single = ([n for n, one in counts.items() if one["samples"] == k] for k in (0, 1))
    if absent:
        notice(f"the map lacks {', '.join(absent)}: no sample is on a valid pixel")
    if single:
        notice(
            f"one sample cannot be both learned and tested, so the report gives 0 for "
            f"{', '.join(single)}; add more samples"
        )
    return counts


def _folds(rows: _Rows, random: np.random.Generator) -> np.ndarray:
    """(P,) the samples of each class are dealt out in turn, each with all its pixels."""
    _, first, sample = np.unique(rows.sample, return_index=True, return_inverse=True)
    order = np.lexsort((random.permutation(len(first)), rows.kind[first]))
    return (order.argsort() % _FOLDS)[sample]


def _fit(model: ObjectClassifier, objects: Objects, rows: _Rows, options: FitOptions) -> np.ndarray:
    """Gives the (N, K) smoothed probabilities of the objects."""
    count = len(model.classes)
    inputs = objects.features[rows.node], rows.spectrum
    model.estimators = nn.ModuleList(_fitted(options, one, rows.kind, count) for one in inputs)
    rough = model.estimators[0](objects.features)
    smooth = smoothed(rough, objects)
    after, before = (
        np.bincount(rows.kind, p[rows.node, rows.kind], count) for p in (smooth, rough)
    )
    retention = np.divide(after, before, out=np.ones(count), where=before > 0).clip(0.3, 1)
    model.retention = torch.from_numpy(retention).float()
    model.narrow = torch.from_numpy(_narrow(objects, rows, count, options.seed))
    return smooth


def _narrow(objects: Objects, rows: _Rows, count: int, seed: int) -> np.ndarray:
    """(K,) the classes that a pixel's spectrum shows, but not that of the region around it."""
    from sklearn.ensemble import ExtraTreesClassifier

    order = np.lexsort((np.random.default_rng(seed).permutation(len(rows.kind)), rows.kind))
    third, seen = order.argsort() % 3, np.zeros((2, len(rows.kind)))
    for held_out in range(3 * (len(order) > 2)):
        own = third == held_out
        present, kinds = np.unique(rows.kind[~own], return_inverse=True)
        trees = ExtraTreesClassifier(_TREES // 5 or 1, random_state=seed)
        forest = Forest.of(trees.fit(rows.spectrum[~own], kinds), present, count)
        for i, values in enumerate((rows.spectrum[own], objects.coarse_spectra()[rows.node[own]])):
            seen[i, own] = forest(values)[np.arange(own.sum()), rows.kind[own]]
    sizes = np.bincount(rows.kind, minlength=count).clip(1)
    alone, around = (np.bincount(rows.kind, one, count) / sizes for one in seen)
    return (alone > 0.6) & (around < 0.6 * alone)


def _fitted(options: FitOptions, features: np.ndarray, kinds: np.ndarray, count: int) -> nn.Module:
    from sklearn.base import clone
    from sklearn.ensemble import ExtraTreesClassifier

    present, numbers = np.unique(kinds, return_inverse=True)  # some estimators need 0 to K - 1
    estimator = options.estimator
    if estimator is None:  # with few samples, these do far better than a random forest
        threads = torch.get_num_threads() if len(kinds) > 1000 else None
        estimator = ExtraTreesClassifier(_TREES, random_state=options.seed, n_jobs=threads)
    if len(present) < 2:  # in a fold; many estimators refuse that
        estimator = ExtraTreesClassifier(1, random_state=0)
    estimator = clone(estimator, safe=False)
    estimator.fit(features, numbers)
    if Forest.can_hold(estimator):
        return Forest.of(estimator, present, count)
    return _Estimator(estimator, present, count)


class _Estimator(nn.Module):
    """Any other one, called as a `Forest` is."""

    def __init__(self, estimator: Any, present: np.ndarray, count: int):
        super().__init__()
        self.estimator, self.columns = estimator, np.eye(count, dtype=np.float32)[present]

    def forward(self, features: np.ndarray) -> np.ndarray:
        if hasattr(self.estimator, "predict_proba"):
            return np.asarray(self.estimator.predict_proba(features), np.float32) @ self.columns
        return self.columns[np.ravel(self.estimator.predict(features)).astype(int)]
