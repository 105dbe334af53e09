"""What the page is given: facts as JSON, and arrays by name, each made when it is asked for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from secrets import token_hex
from typing import Any, NamedTuple

import numpy as np

from ..engines.corrector import Corrector
from ..engines.prepare import PreparedCriterion
from ..image.georeference import Georeference, crs_name
from ..io.writers.preview import check_viewable, shown_bands, stretch
from ..rag.accessors import pixel_map_of, tables_of
from ..rag.dendrogram import Dendrogram
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..utils.report import counted
from ..utils.volumes import check_flat

Arrays = dict[str, Callable[[], np.ndarray]]


class Commands(NamedTuple):
    """Command lines without a level, pairs and an output. None where one cannot be given.

    Attributes:
        shown: for the pixels that the page shows.
        scene: for all of the scene in tiles, if the page shows a window.
        takes_level: whether a threshold can be added to `scene`, which otherwise has its own.
    """

    shown: str | None = None
    scene: str | None = None
    takes_level: bool = True

    def with_flags(self, flags: str) -> "Commands":
        shown, scene = (line and f"{line} {flags}".strip() for line in (self.shown, self.scene))
        return self._replace(shown=shown, scene=scene)


@dataclass(eq=False)
class ViewedHierarchy:
    """A hierarchy on the page.

    Attributes:
        regions: the level at which it opens.
        name: of its criterion.
        prepared: what gives the cost of any edge, if that is known.
        small: gives the criterion by which its command merges small regions, if that is another.
        has_confidence: whether the regions of its command have a `confidence`.
    """

    tree: Hierarchy
    regions: int
    name: str = ""
    commands: Commands = field(default_factory=Commands)
    prepared: PreparedCriterion | None = None
    small: Callable[[], PreparedCriterion] | None = None
    has_confidence: bool = False
    id: str = field(default_factory=lambda: token_hex(6))

    @staticmethod
    def of_level(level: RegionGraph) -> "ViewedHierarchy":
        """For a corrected level, which is no cut of the hierarchy."""
        pairs = level.edge_index.new_empty(0, 2)
        return ViewedHierarchy(Hierarchy(level, pairs, pairs[:, 0].float()), level.num_nodes)

    @cached_property
    def row(self) -> Dendrogram:
        return Dendrogram.of(self.tree)

    @cached_property
    def corrector(self) -> Corrector:
        return Corrector(self.tree)

    def for_small_regions(self) -> PreparedCriterion:
        prepared = self.small() if self.small else self.prepared
        assert prepared
        return prepared

    def facts(self, flags: str = "") -> dict[str, Any]:
        """With further `flags` in its commands."""
        command, scene, takes_level = self.commands.with_flags(flags)
        facts = dict(id=self.id, regions=self.regions, name=self.name, command=command)
        return facts | dict(scene=scene, takes_level=takes_level, confidence=self.has_confidence)

    def arrays(self) -> Arrays:
        return {
            f"{self.id}/place": lambda: self.row.place.astype("<i4"),
            f"{self.id}/joined": lambda: self.row.joined.astype("<i4"),
            f"{self.id}/costs": lambda: self.tree.costs.float().cpu().numpy(),
        }


def content(graph: RegionGraph, title: str, most: int | None = None) -> tuple[dict, Arrays]:
    """Of the image and the superpixels, with at `most` so many bands and columns of a feature."""
    from matplotlib import colormaps  # this and pandas take their time, and few runs make a page

    pixel_map = pixel_map_of(graph)
    check_flat(pixel_map.georef.shape, "the viewer", "write a .png preview")
    check_viewable(title, pixel_map.superpixels.shape)
    if pixel_map.pixels is None and "mean" not in graph:
        raise ValueError(
            "this graph has neither pixels nor the feature 'mean' to show; make it with rg.build"
        )
    labels = pixel_map.label_array()
    values = graph.mean.detach().cpu().numpy() if pixel_map.pixels is None else pixel_map.pixels
    (height, width), count, valid = labels.shape, values.shape[-1], labels >= 0
    rgb, balanced = shown_bands(values, pixel_map.origin.rgb)
    names = pixel_map.names if len(pixel_map.names) == count else [""] * count

    def kept(length: int) -> list[int]:
        if most is None or length <= most:
            return list(range(length))
        spaced = np.linspace(0, length - 1, most - 3).astype(int).tolist()
        return sorted({*spaced, *(rgb if length == count else ())})

    def band(number: int) -> np.ndarray:
        """The usual three are stretched together, as in a preview."""
        group, out = rgb if number in rgb else [number], np.zeros(labels.shape, np.uint8)
        if valid.any():
            chosen = values[..., group][labels[valid] if pixel_map.pixels is None else valid]
            out[valid] = stretch(chosen, balanced, group.index(number))
        return out

    columns, arrays = _columns(graph, kept)
    arrays |= {f"band/{i}": partial(band, i) for i in kept(count)}
    facts: dict[str, Any] = dict(title=title, stem=stem_of(title))
    facts |= dict(about=about(pixel_map.georef, count), place=place_of(pixel_map.georef))
    facts |= dict(width=width, height=height, superpixels=graph.num_nodes, rgb=rgb, columns=columns)
    facts["bands"] = [dict(number=i, name=f"{i + 1} {names[i]}".strip()) for i in kept(count)]
    facts["ramp"] = colormaps["viridis"](np.arange(256), bytes=True)[:, :3].tolist()
    return facts, arrays | {"labels": lambda: labels}


def about(georef: Georeference, bands: int) -> str:
    height, width = georef.shape
    parts = [f"{width:,} \N{MULTIPLICATION SIGN} {height:,}", counted(bands, "band")]
    return " \N{MIDDLE DOT} ".join(parts + ([crs_name(georef.crs)[:40]] if georef.crs else []))


def place_of(georef: Georeference) -> dict[str, Any]:
    """For the coordinates and the scale bar: values at the 9 by 9 `samples`, to interpolate.

    `metres` has the width of a pixel on the ground, or is empty if that is unknown.
    """
    from ..image.ground import pixel_steps  # late, since it imports pyproj

    metres = np.linalg.norm(pixel_steps(georef)[:, 0], axis=1)
    if 0 < len(metres) < 81:  # a part of the grid lies off the globe
        metres = np.full(81, np.median(metres))
    x, y = np.nan_to_num(georef.to_map(georef.samples())).T.tolist()
    degrees = bool(georef.crs and georef.crs.is_geographic)
    return dict(x=x, y=y, metres=metres.tolist(), degrees=degrees)


def outlines_of(shapes: np.ndarray) -> np.ndarray:
    """(P, 2) float32, the rings of polygons, each followed by a row of NaN."""
    import shapely

    xy, ring = shapely.get_coordinates(
        shapely.get_rings(shapely.get_parts(shapes)), return_index=True
    )
    ends = np.flatnonzero(np.diff(ring, append=-1)) + 1
    return np.insert(xy, ends, np.nan, axis=0).astype("<f4")


def stem_of(title: str) -> str:
    """For the names of exports: nothing that a shell would give a meaning."""
    return re.sub(r"[^\w-]+", "_", title.rsplit(".", 1)[0]).strip("_-")[:80] or "scene"


def _columns(graph: RegionGraph, kept: Callable[[int], list[int]]) -> tuple[list[dict], Arrays]:
    """As in an exported table, each with its rule, and the numbers of the columns that it needs."""
    from ..export.attribute_table import with_features

    tables, arrays = tables_of(graph), Arrays()
    rules, bands = tables.schema.nodes, graph.grid.names
    nodes = {  # the page has no rule for a covariance, a derived feature or a missing value
        name: values.detach().cpu()
        for name, values in tables.nodes.items()
        if rules[name].kind != "covariance"
        and rules[name].columns_as in ("", "bands")
        and name not in tables.schema.derived
    }
    sizes = {name: values.shape[1:].numel() for name, values in nodes.items()}
    keys: list[Any] = [(name, i) for name in nodes for i in kept(sizes[name])]
    numbers, columns = {key: number for number, key in enumerate(keys)}, []
    heads = {
        name: with_features({}, {name: np.empty((0, *values.shape[1:]))}, bands, rules).columns
        for name, values in nodes.items()
    }

    def column(name: str, i: int) -> np.ndarray:
        return nodes[name].reshape(tables.count, sizes[name])[:, i].float().numpy()

    for (name, i), number in numbers.items():
        rule = rules[name]
        kind = ("min" if i < 2 else "max") if rule.kind == "bbox" else rule.kind
        needs = dict(weight=numbers.get((rule.weight, 0)), mean=numbers.get((rule.mean, i)))
        columns.append(dict(name=heads[name][i], kind=kind, **needs))
        arrays[f"column/{number}"] = partial(column, name, i)
    return columns, arrays
