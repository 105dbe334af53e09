"""The default criterion."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...rag.accessors import attributes_of, tables_of
from ...rag.batches import graph_of_nodes
from ...rag.custom_features import add_border_mean, add_means
from ...rag.graph import RegionGraph
from ...rag.schema import grouped, rows, spread
from ...rag.tables import Tables
from ...rag.views import View
from ...utils.devices import tiny
from ...utils.global_stats import scene_wide
from ...utils.traits import traits
from ..method import method
from .common import average, check_number, in_parts


@traits(batches=True)
@method
def contrast(graph: RegionGraph, area: float = 50, hue: float = 4, texture: float = 0.7) -> dict:
    """Merge by boundary contrast and colour difference, relative to texture. This is the default.

    With n = area_a * area_b / (area_a + area_b), the cost is

        contrast * sqrt(colour distance * sqrt(n) / length) * n / (n + area) / grain^texture

    So a short boundary costs more than a long one, small regions merge early, and textured regions
    need more contrast to stay separate. The grain of a region measures its texture: it is the
    geometric mean of the contrast around its superpixels. The formula uses the lower grain of the
    two regions. The logarithm of the grain is also one more band in the colour distance.

    All terms are relative to their mean over the scene. So the cost has no unit, and does not
    change with a gain or an offset on the image. The formula is our own design, and its constants
    were chosen on the training images of docs/results/quality.md. It reads no pixels.

    Args:
        area: in pixels. Regions smaller than this merge earlier; with 0, even a very small region
            stays separate if it has enough contrast.
        hue: the weight of a difference between bands, relative to a difference in brightness.
        texture: the exponent of the grain. 0 ignores texture; 1 divides the contrast by the grain.

    Examples:
        >>> graph = rg.build(np.array([[10, 11, 10, 30, 32, 31]]), "pixels")
        >>> rg.merge(graph, "contrast").cut(regions=2).labels.tolist()
        [[0, 0, 0, 1, 1, 1]]
    """
    for name, value in dict(area=area, hue=hue, texture=texture).items():
        check_number(name, value)

    def cost(a: View, b: View, edge: View) -> Tensor:
        n = a.area * b.area / (a.area + b.area)
        distance = (a.look - b.look).norm(dim=-1) + 1e-3
        grain = torch.exp(texture * torch.minimum(a.grain, b.grain))
        return edge.contrast * (distance * n.sqrt() / edge.length).sqrt() * n / (n + area) / grain

    measured = appearance(
        tables_of(graph), hue, graph_of_nodes(graph) if "ptr" in attributes_of(graph) else None
    )
    graph = add_means(graph, dict(look=measured.look, grain=measured.grain))
    return dict(graph=add_border_mean(graph, "contrast", measured.contrast), criterion=cost)


class Appearance(NamedTuple):
    look: Tensor  # (N, C + 1) colour and grain
    grain: Tensor  # (N,) a logarithm
    contrast: Tensor  # (E,)


def appearance(tables: Tables, hue: float, batch: Tensor | None = None) -> Appearance:
    """In a `batch`, which has the graph of each node, each graph is a scene."""
    if "mean" not in tables.nodes or "strength" not in tables.edges:
        raise ValueError(
            "contrast needs the features 'mean' and 'edge_strength'; choose another `criterion`"
        )
    (first, second), length = tables.ends, tables.edges["length"]

    def relative(values: Tensor, name: str) -> tuple[Tensor, Tensor]:
        if batch is None:
            usual = scene_wide(name, average(values, length))
            return values / usual.clamp(min=tiny(usual)), usual
        usual = _averages(values, length, batch[first], batch)[:, None]
        return values / usual[first, 0].clamp(min=tiny(usual)), usual

    def around(values: Tensor) -> Tensor:
        total = values.new_zeros(tables.count)
        return total.index_add_(0, first, values).index_add_(0, second, values)

    colour = _colour(tables.nodes["mean"], tables.nodes["area"], hue, batch)
    steps = in_parts(lambda a, b: rows(colour, a).sub_(rows(colour, b)).norm(dim=-1), first, second)
    step, usual = relative(steps, "step")
    del steps
    border = step.mul_(2).add_(relative(tables.edges["strength"], "strength")[0]).div_(3)
    logs = in_parts(lambda values, weight: (values + 0.1).log() * weight, border, length)
    grain = around(logs).div_(around(length).clamp(min=1))
    del logs
    look = in_parts(
        lambda own, unit, last: torch.cat([own / unit, 1.5 * last[:, None]], dim=1),
        colour,
        usual.clamp(min=1e-6).expand(len(colour), 1),
        grain,
    )
    return Appearance(look, grain, border)


def appearance_in(graph: RegionGraph) -> Appearance:
    """From the graph that `contrast` has returned."""
    tables = tables_of(graph)
    return Appearance(tables.nodes["look"], tables.nodes["grain"], tables.edges["contrast"])


def _colour(mean: Tensor, area: Tensor, hue: float, batch: Tensor | None) -> Tensor:
    """The square root equalises differences in shade and in sun. Shading affects all bands."""
    if batch is None:
        light = mean - scene_wide("darkest", mean.min() if len(mean) else 0)
        usual = scene_wide("light", average(light, area).mean())
    else:
        light = mean - grouped(mean.amin(dim=1), batch, len(batch), "min")[batch, None]
        usual = _averages(light, area, batch, batch).mean(dim=1, keepdim=True)

    def colour(light: Tensor, usual: Tensor) -> Tensor:
        root = (light / usual + 0.05).clamp(min=0).sqrt()  # a tile may be darker than the sample
        grey = root.mean(dim=-1, keepdim=True)
        return grey + hue * (root - grey)

    return in_parts(colour, light, usual.clamp(min=tiny(usual)).expand(len(light), 1))


def _averages(values: Tensor, weights: Tensor, graph: Tensor, batch: Tensor) -> Tensor:
    """For each node of the `batch`, the `average` of the rows that are of its `graph`."""
    count = int(batch[-1]) + 1 if len(batch) else 0
    total = grouped(spread(weights, values) * values, graph, count)
    return (total / spread(grouped(weights, graph, count).clamp(min=1), total))[batch]
