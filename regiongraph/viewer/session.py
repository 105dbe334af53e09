"""What a served page can ask for. Requests come on threads of their own."""

import hashlib
import io
import os
import shlex
import threading
import time
import zipfile
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch

from ..datasets.pairs import nodes_in
from ..engines.edge_costs import edge_costs
from ..export.attribute_table import with_features
from ..export.files import LevelWriter
from ..export.style import OutlineStyle
from ..image.types import ImageLike
from ..io.annotations.pairs_editor import PairsFile
from ..models.merge.learned import Learned
from ..models.merge.taught import Taught
from ..models.serialization import save
from ..rag.graph import RegionGraph
from ..rag.hierarchy import truncate
from ..training.interactive.fit import fit
from ..training.interactive.query import by_uncertainty
from ..training.interactive.scene_state import InteractiveState
from ..utils.report import counted
from .content import ViewedHierarchy, content
from .page import page, write_page


class Stale(Exception):
    """The page refers to something that this server does not have, or no longer has."""


class Session:
    """One scene with its labelled pairs, its first hierarchy, and the last one that was fitted.

    Args:
        source: the command that makes the superpixels, to which a model's flags can be added.
            None if an argument in Python has no flag.
        start: a `Learned` or `Taught` for fits to build on, or None for `contrast`.
        image: the file with the pixels that `start` reads, if the graph was stored.
    """

    def __init__(
        self,
        first: ViewedHierarchy,
        title: str,
        pairs: Path,
        source: str | None,
        start: Learned | Taught | None,
        image: ImageLike | None,
    ):
        self.title, self.source, self.start, self.image = title, source, start, image
        self.graph = first.tree.graph
        self.facts, self._arrays = content(self.graph, title)
        self.labels, georef = self._arrays["labels"](), self.graph.grid.georef
        self.marks = PairsFile(pairs, georef)
        self.viewed, self.model_facts = {"first": first}, dict[str, Any]()
        # An open page may meet another server on its port. Its labelled pairs hold for any server
        # of the same `scene`, and its arrays for any of the same `build`.
        self.scene = _digest(os.fsencode(self.marks.path), str(georef).encode(errors="replace"))
        self.build = _digest(self.labels.tobytes(), repr(self.facts).encode(errors="replace"))
        self.translate: Callable[[str], str] = str  # for errors; the command shows its flags
        self._model: Taught | None = None
        self._state: InteractiveState | None = None
        self._last_cut: tuple[Any, Any] = None, None
        self._teaching, self._cutting = threading.RLock(), threading.Lock()

    def page(self) -> str:
        server = dict(scene=self.scene, build=self.build, pairs=str(self.marks.path))
        return page(self.facts | dict(server=server, hierarchies=self._hierarchies()), {})

    def status(self) -> dict[str, Any]:
        names = dict(scene=self.scene, build=self.build, marks=self.marks.stamp())
        return names | dict(hierarchies=self._hierarchies())

    def array(self, name: str) -> bytes:
        for arrays in (self._arrays, *(one.arrays() for one in self.viewed.values())):
            if name in arrays:
                return arrays[name]().tobytes()
        raise Stale

    @torch.no_grad()
    def region(self, id: str, regions: int, number: int) -> dict[str, Any]:
        """Its features, and each neighbour's cost. Numbers are text, since JSON has no infinity."""
        viewed, node = self._find(id), number - 1
        with self._cutting:
            if self._last_cut[0] != (id, regions):
                self._last_cut = (id, regions), _scored_cut(viewed, regions)
            graph, costs = self._last_cut[1]
        if not 0 <= node < graph.num_nodes:
            raise ValueError(f"there is no region {number} among {graph.num_nodes}")
        values = {name: graph[name][node : node + 1].cpu().numpy() for name in self._features()}
        row = with_features({}, values, graph.grid.names, graph.schema.nodes).iloc[0]
        answer: dict[str, Any] = {"features": [[name, _text(value)] for name, value in row.items()]}
        if costs is not None:
            own = graph.edge_index[0] == node
            others = (graph.edge_index[1, own] + 1).tolist()
            answer["costs"] = dict(zip(others, map(_text, costs[own].tolist()), strict=True))
        return answer

    def export(self, id: str, regions: int, suffix: str, simplify: float) -> bytes:
        """The file that `segment` would write; a Shapefile's parts in a ZIP."""
        viewed = self._find(id)
        with self._cutting, TemporaryDirectory() as folder:
            path = Path(folder, f"{self.facts['stem']}-{regions}{suffix}")
            if suffix == ".html":
                write_page(replace(viewed, regions=regions), self.title, path)
            else:
                LevelWriter([viewed.tree.cut(regions=regions)], OutlineStyle(simplify)).write(path)
            if suffix != ".shp":
                return path.read_bytes()
            with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
                for part in sorted(Path(folder).iterdir()):
                    archive.write(part, part.name)
            return packed.getvalue()

    def proposal(self, id: str, regions: int, skipped: np.ndarray) -> list[list[int]] | None:
        """The spans of two regions. `skipped` are (P, 2, 2) pixel coordinates."""
        viewed = self._find(id)
        asked = nodes_in(self.labels, np.concatenate([self.marks.read().ends, skipped]))
        # A `Taught` model's costs are probabilities; other costs only give an order.
        taught = viewed is not self.viewed["first"] or isinstance(self.start, Taught)
        merges = by_uncertainty(viewed.tree, viewed.row, asked, None if taught else regions)
        return viewed.row.spans[merges[0]][[[0, 1], [1, 2]],].tolist() if len(merges) else None

    def prepare_soon(self) -> None:
        """While the user labels pairs, so that the first fit is as quick as later ones."""
        if self._state is None and self._teaching.acquire(blocking=False):
            self._teaching.release()
            threading.Thread(target=self._prepare_quietly, daemon=True).start()

    def fit(self) -> None:
        began = time.perf_counter()
        with self._teaching:
            marks, state = self.marks.read(), self._prepared()
            given = nodes_in(self.labels, marks.ends), marks.same
            model, (tree,) = fit([state], [given], hurry=True)
            regions = self.graph.num_nodes - len(truncate(tree, None, model.threshold))
            path = self._free_path()
            fitted = ViewedHierarchy(
                tree, regions, "fitted", self._command(path), state.prepared(model)
            )
            report = _report(model, len(marks.same), time.perf_counter() - began)
            self._model, self.model_facts = model, dict(report=report, unsaved=True)
            self.viewed = {**self.viewed, "fitted": fitted}

    def save_model(self, id: str) -> None:
        """Beside the pairs file, and never over another file."""
        with self._teaching:
            if (viewed := self._find(id)) is self.viewed["first"] or self._model is None:
                raise ValueError("there is no fitted model to save; fit one first")
            if self.model_facts["unsaved"]:
                save(self._model, path := self._free_path())
                viewed.command = self._command(path)
                self.model_facts = self.model_facts | dict(unsaved=False, model=str(path))

    def _hierarchies(self) -> dict[str, Any]:
        more = {"first": {}, "fitted": self.model_facts}
        return {name: one.facts() | more[name] for name, one in self.viewed.items()}

    def _find(self, id: str) -> ViewedHierarchy:
        for one in self.viewed.values():
            if one.id == id:
                return one
        raise Stale

    def _features(self) -> list[str]:
        return [name for name in self.graph.schema.nodes if name in self.graph]

    def _prepared(self) -> InteractiveState:
        with self._teaching:
            self._state = self._state or InteractiveState.of(self.graph, self.start, self.image)
            return self._state

    def _prepare_quietly(self) -> None:
        try:
            self._prepared()
        except Exception:  # a fit will meet the fault again, and tell of it
            return

    def _free_path(self) -> Path:
        stem = self.marks.name.name.split(".")[0]
        paths = (self.marks.name.with_name(f"{stem}-model-{n}.safetensors") for n in count(1))
        return next(path for path in paths if not os.path.lexists(path))

    def _command(self, model: Path) -> str | None:
        if self.source is None:
            return None
        reads_pixels = self.image is not None and self._prepared().model.base is not None
        image = ["--param", f"image={self.image}"] if reads_pixels else []
        return f"{self.source} {shlex.join(['--criterion', str(model), *image])}"


def _scored_cut(viewed: ViewedHierarchy, regions: int) -> tuple[RegionGraph, torch.Tensor | None]:
    """A method has measured the superpixels, so its features are contracted, not measured anew."""
    if viewed.prepared is None:
        return viewed.tree.cut(regions=regions), None
    graph = replace(viewed.tree, graph=viewed.prepared.graph).cut(regions=regions)
    if not graph.num_edges:
        return graph, torch.empty(0)
    return graph, edge_costs(graph, viewed.prepared.criterion)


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
