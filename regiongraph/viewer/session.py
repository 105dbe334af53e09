"""What a served page can ask for. Requests come on threads of their own."""

import hashlib
import os
import shlex
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..export.attribute_table import with_features
from ..export.files import LevelWriter
from ..export.polygonize import outline_of
from ..export.style import OutlineStyle
from ..image.georeference import Window
from ..image.ground import sizes
from ..image.image import Image
from ..image.types import ImageLike
from ..io.annotations import pairs
from ..io.annotations.corrections import Edit
from ..io.annotations.editor import SAMPLES, EditedFile
from ..io.annotations.polygons import in_pixels
from ..models.merge.learned import Learned
from ..models.merge.taught import Taught
from ..models.serialization import save
from ..rag.hierarchy import truncate
from ..training.interactive.fit import fit
from ..training.interactive.query import by_uncertainty, least_sure
from ..training.interactive.scene_state import InteractiveState
from ..utils.label_maps import labels_at
from ..utils.report import counted, notice
from .classes import ClickedClasses
from .content import Commands, ViewedHierarchy, content, outlines_of
from .downloads import as_bytes, write_labelled
from .levels import Level, LevelCache
from .page import page, write_page

if TYPE_CHECKING:
    from geopandas import GeoSeries


class Stale(Exception):
    """The page refers to something that this server does not have, or no longer has."""


class Sources(NamedTuple):
    """What a session has beside its first hierarchy.

    Attributes:
        pixels: the image, unless the graph was stored and none is given.
        image: what the user has given as the image of a stored graph, or as that of a model.
        start: a `Learned` or `Taught` for fits to build on, or None for `contrast`.
        commands: those that make the superpixels, to which a model's flags can be added.
        classify: the command that classifies the pixels, without its samples and its output.
        window: the part of the scene that is shown, if not all is.
    """

    title: str
    pairs: Path
    samples: Path
    reference: "GeoSeries | None"
    pixels: Image | None
    image: ImageLike | None
    start: Learned | Taught | None
    commands: Commands
    classify: str | None
    window: Window | None


class Session:
    """One image with its corrections and samples, its first hierarchy, and the last one fitted."""

    def __init__(self, first: ViewedHierarchy, sources: Sources):
        self.sources, self.title, self.window = sources, sources.title, sources.window
        self.graph = first.tree.graph
        self.facts, self._arrays = content(self.graph, self.title)
        self.labels, georef = self._arrays["labels"](), self.graph.grid.georef
        self.marks = EditedFile(sources.pairs, georef, pairs.FORMAT)
        self.levels = LevelCache(self.marks)
        self.classifier = ClickedClasses(
            EditedFile(sources.samples, georef, SAMPLES), sources.pixels
        )
        self.viewed, self.model_facts = {"first": first}, dict[str, Any]()
        if sources.reference is not None:
            outlines = outlines_of(in_pixels(sources.reference, georef))
            self._arrays["reference"] = lambda: outlines
            if not len(outlines):
                notice(f"{sources.reference.name} has no polygon in this image")
        if self.window:  # so that the downloads of two windows differ
            self.facts["stem"] += f"_{self.window.column}_{self.window.row}"
        # An open page may meet another server on its port. Its changes hold for any server of the
        # same `scene`, and its arrays for any of the same `build`.
        self.scene, self.overview = scene_id(self.marks), ""
        self.build = _digest(self.labels.tobytes(), repr(self.facts).encode(errors="replace"))
        self.translate: Callable[[str], str] = str  # for errors; the command shows its flags
        self._model: Taught | None = None
        self._state: InteractiveState | None = None
        self._teaching, self._writing = threading.RLock(), threading.Lock()
        self._started: set[str] = set()

    def page(self) -> str:
        samples, classify = self.classifier.samples, self.sources.classify
        server = dict(
            scene=self.scene, build=self.build, overview=self.overview, window=self.window
        )
        server |= dict(pairs=str(self.marks.path), samples=str(samples.path))
        server["classify"] = classify and f"{classify} {_flag('--samples', samples.name)}"
        more = dict(reference="reference" in self._arrays, pixels=self.sources.pixels is not None)
        return page(self.facts | dict(server=server | more, hierarchies=self._hierarchies()), {})

    def status(self) -> dict[str, Any]:
        names = dict(scene=self.scene, build=self.build, overview=self.overview, window=self.window)
        stamps = dict(marks=self.marks.stamp(), samples=self.classifier.samples.stamp())
        return names | stamps | dict(hierarchies=self._hierarchies())

    def array(self, name: str) -> bytes:
        for arrays in (self._arrays, *(one.arrays() for one in self.viewed.values())):
            if name in arrays:
                return arrays[name]().tobytes()
        raise Stale

    def find(self, id: str) -> ViewedHierarchy:
        for one in self.viewed.values():
            if one.id == id:
                return one
        raise Stale

    def region(self, level: Level, number: int) -> dict[str, Any]:
        """Its features, and each neighbour's cost. Numbers are text, since JSON has no infinity."""
        (graph, costs), node = self.levels.costs(level), number - 1
        if not 0 <= node < graph.num_nodes:
            raise ValueError(f"there is no region {number} among {graph.num_nodes}")
        values = {name: graph[name][node : node + 1].cpu().numpy() for name in self._features()}
        row = with_features({}, values, graph.grid.names, graph.schema.nodes).iloc[0].to_dict()
        for name, size in self._sizes(graph.grid.label_view() == node).items():
            row.setdefault(name, size)
        answer: dict[str, Any] = {"features": [[name, _text(value)] for name, value in row.items()]}
        if costs is not None:
            own = graph.edge_index[0] == node
            others = (graph.edge_index[1, own] + 1).tolist()
            answer["costs"] = dict(zip(others, map(_text, costs[own].tolist()), strict=True))
        return answer

    def export(self, level: Level, suffix: str, simplify: float) -> bytes:
        """The file that `segment` would write; or for ".labels", what `train` takes."""

        def write(path: Path) -> None:
            if suffix == ".html" and self.levels.is_plain(level):
                write_page(replace(level.viewed, regions=level.regions), self.title, path)
            elif suffix == ".html":
                write_page(ViewedHierarchy.of_level(self.levels.graph(level)), self.title, path)
            elif suffix == ".labels":
                path = path.with_stem(self.facts["stem"])
                write_labelled(path, self.sources.pixels, self.levels.graph(level))
            else:
                LevelWriter([self.levels.graph(level)], OutlineStyle(simplify)).write(path)

        with self._writing:
            return as_bytes(f"{self.facts['stem']}-{level.regions}{suffix}", write)

    def proposal(self, level: Level, skipped: np.ndarray) -> list[list[int]] | None:
        """The spans of two regions. `skipped` are (P, 2, 2) pixel coordinates."""
        viewed, corrections = level.viewed, self.levels.corrections()
        asked = labels_at(self.labels, np.concatenate([corrections.ends, skipped]))
        # A `Taught` model's costs are probabilities; other costs only give an order.
        taught = viewed is not self.viewed["first"] or isinstance(self.sources.start, Taught)
        merges = by_uncertainty(viewed.tree, viewed.row, asked, None if taught else level.regions)
        if corrections.edits:  # which have settled what lies in them
            zones = corrections.zones(self.graph.grid.georef.whole)
            edited = np.bincount(self.labels[zones >= 0] + 1, minlength=self.graph.num_nodes + 1)
            merges = merges[~edited[viewed.tree.pairs.cpu().numpy()[merges] + 1].any(axis=1)]
        return viewed.row.spans[merges[0]][[[0, 1], [1, 2]],].tolist() if len(merges) else None

    def proposed_sample(self, level: Level, skipped: np.ndarray) -> list[float] | None:
        """A point in the region of which the class map is least sure. `skipped` is (P, 2)."""
        found, sampled = self.classifier.map(), self.classifier.listed()["samples"]
        asked = np.concatenate([np.reshape([one["at"] for one in sampled], (-1, 2)), skipped])
        return least_sure(self.levels.corrected(level).labels, found.uncertainty, asked)

    def soon(self, work: str) -> None:
        """In the background, so that the first "edit", "fit" or "map" is as quick as others."""
        steps = dict(edit=self._prepare_edits, fit=self._prepared, map=self.classifier.prepare)

        def quietly() -> None:
            with suppress(Exception):  # the request that needs it will meet the fault again
                steps[work]()

        if work not in self._started:
            self._started.add(work)
            threading.Thread(target=quietly, daemon=True).start()

    def fit(self) -> None:
        began = time.perf_counter()
        with self._teaching:
            marks, state = self.levels.corrections(), self._prepared()
            given = labels_at(self.labels, marks.ends), marks.same
            model, (tree,) = fit([state], [given], hurry=True)
            regions = self.graph.num_nodes - len(truncate(tree, None, model.threshold))
            commands = self._commands(self._free_path())
            fitted = ViewedHierarchy(
                replace(tree, graph=self.graph), regions, "fitted", commands, state.prepared(model)
            )
            report = _report(model, len(marks.same), time.perf_counter() - began)
            self._model, self.model_facts = model, dict(report=report, unsaved=True)
            self.viewed = {**self.viewed, "fitted": fitted}
            self._started.discard("edit")

    def save_model(self, id: str) -> None:
        """Beside the pairs file, and never over another file."""
        with self._teaching:
            if (viewed := self.find(id)) is self.viewed["first"] or self._model is None:
                raise ValueError("there is no fitted model to save; fit one first")
            if self.model_facts["unsaved"]:
                save(self._model, path := self._free_path())
                viewed.commands = self._commands(path)
                self.model_facts = self.model_facts | dict(unsaved=False, model=str(path))

    def _hierarchies(self) -> dict[str, Any]:
        more, flags = {"first": {}, "fitted": self.model_facts}, _flag("--pairs", self.marks.name)
        with suppress(ValueError, OSError):  # the page hears of that when it asks for the marks
            flags *= bool(self.marks.read().features)
        return {name: one.facts(flags) | more[name] for name, one in self.viewed.items()}

    def _features(self) -> list[str]:
        return [name for name in self.graph.schema.nodes if name in self.graph]

    def _sizes(self, mask: np.ndarray) -> dict[str, float]:
        """As in an exported table."""
        if not self.facts["place"]["metres"]:
            return {}
        from ..export.polygons import on_map  # geopandas takes its time

        shapes = on_map(np.array([outline_of(mask)]), self.graph.grid.georef, False)
        area, perimeter = sizes(shapes.to_numpy(), shapes.crs)
        return dict(area_m2=area[0], perimeter_m=perimeter[0])

    def _prepare_edits(self) -> None:
        """Sort the edges, and load the kernels by an edit that is not saved."""
        first, labels = self.viewed["first"], self.labels
        for viewed in self.viewed.values():
            viewed.corrector.side(np.zeros(self.graph.num_nodes, bool), 0, 0)
        editor = self.levels.editor(Level(first, first.regions))
        point = np.unravel_index(editor.labels.argmax(), labels.shape)[::-1]
        edits = list(map(Edit, editor.delete(np.array([point])).add.values()))
        every = np.arange(self.graph.num_nodes)
        first.corrector.apply(every, every >= 0, self.levels.corrections()._replace(edits=edits))

    def _prepared(self) -> InteractiveState:
        with self._teaching:
            start, image = self.sources.start, self.sources.image
            self._state = self._state or InteractiveState.of(self.graph, start, image)
            return self._state

    def _free_path(self) -> Path:
        stem = self.marks.name.name.split(".")[0]
        paths = (self.marks.name.with_name(f"{stem}-model-{n}.safetensors") for n in count(1))
        return next(path for path in paths if not os.path.lexists(path))

    def _commands(self, model: Path) -> Commands:
        image = self.sources.image
        reads_pixels = image is not None and self._prepared().model.base is not None
        param = ["--param", f"image={image}"] if reads_pixels else []
        return self.sources.commands.with_flags(shlex.join(["--criterion", str(model), *param]))


def scene_id(marks: EditedFile) -> str:
    """The same for two servers if pixel coordinates mean the same in the same pairs file."""
    return _digest(os.fsencode(marks.path), str(marks.georef).encode(errors="replace"))


def _flag(flag: str, path: Path) -> str:
    return shlex.join([flag, f"./{path}" if str(path).startswith("-") else str(path)])


def _report(model: Taught, marks: int, seconds: float) -> str:
    used, base = model.record["pairs"], "a learned model" if model.base else "contrast"
    kept = f"{round(model.record['agreement'] * used):,} of {counted(used, 'mark')}"
    left = f"; {marks - used:,} more lie outside the image or within one superpixel"
    return (
        f"Fitted on {base} in {seconds:.1f} s. Its own level keeps {kept}{left * (marks > used)}."
    )


def _text(value: float) -> str:
    return repr(float(value)).replace("inf", "Infinity")


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]
