"""`regiongraph info`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from .arguments import check_input
from .console import one_line, telling_of_compilation


def info(source: Annotated[Path, Argument(help="An image or a .rag file.")]) -> None:
    """Describe an image, or a saved graph or hierarchy."""
    check_input(source)
    facts = _stored(source) if source.suffix.lower() == ".rag" else _image(source)
    for name, value in facts.items():
        print(one_line(f"{name:<15}{value}"))


def _image(path: Path) -> dict[str, Any]:
    from ..io.read import read

    image = read(path)
    bands, values = image.pixels.shape[-1], image.pixels[image.valid]
    facts = _place(image.valid.shape, image.crs, image.transform)
    facts["bands"] = f"{bands} of {image.pixels.dtype}"
    facts["valid"] = f"{len(values):,} pixels ({image.valid.mean():.1%})"
    if len(values):
        groups = {f"band {i + 1}": values[:, i] for i in range(bands)}
        for name, band in (groups if bands <= 16 else {"all bands": values}).items():
            facts[name] = f"{band.min():g} to {band.max():g}, mean {band.mean(dtype=float):g}"
    return facts


def _stored(path: Path) -> dict[str, Any]:
    from ..rag.hierarchy import Hierarchy
    from ..rag.storage import load

    with telling_of_compilation():
        item = load(path)
    graph = item.graph if isinstance(item, Hierarchy) else item
    facts: dict[str, Any] = {"kind": "hierarchy" if isinstance(item, Hierarchy) else "graph"}
    if "grid" in graph:
        facts |= _place(graph.grid.superpixels.shape, graph.crs, graph.transform)
    facts["regions"] = f"{graph.num_nodes:,}"
    facts["borders"] = f"{graph.num_edges // 2:,}"
    facts["node features"] = ", ".join(graph.schema.nodes)
    facts["edge features"] = ", ".join(graph.schema.edges)
    if isinstance(item, Hierarchy):
        facts["merges"] = f"{len(item):,}, down to {graph.num_nodes - len(item):,}"
        if len(item):
            facts["costs"] = f"{item.costs.min():g} to {item.costs.max():g}"
    if "recipe" in graph:
        facts["made with"] = graph.recipe
    return facts


def _place(shape: tuple[int, ...], crs: Any, transform: Any) -> dict[str, Any]:
    height, width = shape
    facts = {"size": f"{width} x {height} pixels", "crs": crs.to_string() if crs else "none"}
    if not transform.is_identity:
        facts["transform"] = ", ".join(f"{value:.10g}" for value in transform[:6])
    return facts
