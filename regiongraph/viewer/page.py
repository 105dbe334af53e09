"""The page as one text, from the files in static/."""

import hashlib
import html
import json
import os
import zlib
from base64 import b64encode
from importlib.resources import files
from typing import Any

import numpy as np

from ..engines.scale_selection import auto_level
from ..rag.accessors import optional_pixel_map, pixel_map_of
from ..rag.hierarchy import Hierarchy, truncate
from ..utils.atomic import atomic, check_spares, identities
from ..utils.forests import components
from .content import Arrays, ViewedHierarchy, content

_SCRIPTS = {
    "page": "source camera tree level features map inspect saving marks teach edit classes "
    "export main",
    "overview": "source camera overview",
}
_MOST_BANDS = 16  # in a file; the server gives all
# A notebook stores each output, so its page is kept to a few megabytes for each megapixel.
_NOTEBOOK_REGIONS, _NOTEBOOK_PIXELS = 20_000, 2048**2


def page(facts: dict[str, Any], arrays: Arrays, kind: str = "page") -> str:
    """With `arrays` inside. Its policy lets no other script run, and nothing remote load."""
    style = _static("page.css")
    script = "\n".join(_static(f"{name}.js") for name in _SCRIPTS[kind].split())
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; img-src data:; "
        f"connect-src {'&#39;self&#39;' if 'server' in facts else '&#39;none&#39;'}; "
        "base-uri 'none'; form-action 'none'"
    )
    text = json.dumps(facts).replace("<", "\\u003c")  # so that no name can end the element
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>regiongraph</title>\n<link rel="icon" href="data:,">\n<style>{style}</style>',
            _static(f"{kind}.html"),
            f'<script type="application/json" id="facts">{text}</script>',
            *(
                f'<script type="text/plain" id="array/{name}">{_packed(make())}</script>'
                for name, make in arrays.items()
            ),
            f"<script>{script}</script>\n</html>\n",
        ]
    )


def standalone(viewed: ViewedHierarchy, title: str) -> str:
    facts, arrays = content(viewed.tree.graph, title, _MOST_BANDS)
    return page(facts | {"hierarchies": {"first": viewed.facts()}}, arrays | viewed.arrays())


def write_page(viewed: ViewedHierarchy, title: str, path: str | os.PathLike) -> None:
    check_spares(path, identities(pixel_map_of(viewed.tree.graph).origin.files))
    text = standalone(viewed, title)
    with atomic(path) as scratch:
        scratch.write_bytes(text.encode())


def write_hierarchy(tree: Hierarchy, path: str | os.PathLike) -> None:
    write_page(ViewedHierarchy(tree, _level(tree)), _title(tree), path)


def in_notebook(tree: Hierarchy) -> str | None:
    """An iframe with the page; None for a graph that has nothing to show."""
    graph = tree.graph
    if optional_pixel_map(graph) is None or "mean" not in graph:
        return None
    if graph.grid.georef.is_volume:
        return None
    if graph.grid.superpixels.size > _NOTEBOOK_PIXELS:
        remedy = 'is too large to embed in a notebook; see it with rg.write(tree, "scene.html")'
        return f"<code>{html.escape(f'{tree!r} {remedy}')}</code>"
    fine = truncate(tree, _NOTEBOOK_REGIONS, None)
    cluster = components(fine.pairs.T, graph.num_nodes)[0]
    rest = Hierarchy(fine.cut(), cluster[tree.pairs[len(fine) :]], tree.costs[len(fine) :])
    text = html.escape(standalone(ViewedHierarchy(rest, _level(tree)), _title(tree)))
    return (
        f'<iframe title="regiongraph" sandbox="allow-scripts allow-downloads" srcdoc="{text}" '
        'style="width: 100%; height: 620px; border: 0"></iframe>'
    )


def _level(tree: Hierarchy) -> int:
    """Where it was stopped, if that has left merges undone."""
    graph = tree.graph
    last = graph.num_nodes - len(tree)
    stopped = last > components(graph.edge_index, graph.num_nodes)[1]
    judged = {"area", "mean", "std", "edge_length", "edge_strength"} <= set(graph.keys())
    return last if stopped or not judged else auto_level(tree)


def _title(tree: Hierarchy) -> str:
    return os.path.basename(next(iter(pixel_map_of(tree.graph).origin.files), "image"))


def _static(name: str) -> str:
    return (files(__package__) / "static" / name).read_text("utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _packed(values: np.ndarray) -> str:
    """All first bytes, then all second ones, which packs better."""
    planes = np.ascontiguousarray(values).reshape(-1, 1).view(np.uint8).T
    return b64encode(zlib.compress(planes.tobytes(), 3)).decode()
