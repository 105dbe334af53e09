"""What the page is given: facts as JSON, and arrays by name, each made when it is asked for."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from secrets import token_hex
from typing import Any

import numpy as np

from ..engines.prepare import PreparedCriterion
from ..image.georeference import crs_name
from ..io.writers.preview import check_viewable, shown_bands, stretch
from ..rag.accessors import pixel_map_of, tables_of
from ..rag.dendrogram import Dendrogram
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..utils.volumes import check_flat

Arrays = dict[str, Callable[[], np.ndarray]]


@dataclass
class ViewedHierarchy:
    """A hierarchy on the page.

    Attributes:
        regions: the level at which it opens.
        name: of its criterion.
        command: the command line that makes it, without the level and the output; None if it was
            made in Python.
        prepared: what gives the cost of any edge, if that is known.
    """

    tree: Hierarchy
    regions: int
    name: str = ""
    command: str | None = None
    prepared: PreparedCriterion | None = None
    id: str = field(default_factory=lambda: token_hex(6))

    @cached_property
    def row(self) -> Dendrogram:
        return Dendrogram.of(self.tree)

    def facts(self) -> dict[str, Any]:
        return dict(id=self.id, regions=self.regions, name=self.name, command=self.command)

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
    about = [f"{width:,} \N{MULTIPLICATION SIGN} {height:,}", f"{count} band{'s' * (count > 1)}"]
    about += [crs_name(pixel_map.georef.crs)[:40]] if pixel_map.georef.crs else []
    facts: dict[str, Any] = dict(
        title=title, stem=stem_of(title), about=" \N{MIDDLE DOT} ".join(about)
    )
    facts |= dict(width=width, height=height, superpixels=graph.num_nodes, rgb=rgb, columns=columns)
    facts["bands"] = [dict(number=i, name=f"{i + 1} {names[i]}".strip()) for i in kept(count)]
    facts["ramp"] = colormaps["viridis"](np.arange(256), bytes=True)[:, :3].tolist()
    return facts, arrays | {"labels": lambda: labels}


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
