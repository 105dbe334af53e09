"""The default criterion."""

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from ...io.scene_wide import scene_wide
from ...rag.features import rows
from ...rag.graph import RegionGraph
from ..method import method
from ..views import View
from .common import average, check


@method
def contrast(graph: RegionGraph, area: float = 50, hue: float = 4, texture: float = 0.7) -> dict:
    """Border contrast and colour difference, against the texture of the smoother region.

    With n = area_a * area_b / (area_a + area_b), the cost is

        contrast * sqrt(colour distance * sqrt(n) / length) * n / (n + area) / grain^texture

    So a short border holds better than a long one, small regions go early, and a step that would
    part two fields does not part a forest. A region's grain is the geometric mean contrast around
    its superpixels, and its logarithm counts as one more band in the colour distance. Everything is
    relative to the scene's mean, so the cost has no unit, and a gain or an offset on the image
    changes nothing. The formula is ours, and its constants were chosen on the training images of
    docs/quality.md. It reads no pixel.

    Args:
        area: in pixels. Regions smaller than this merge sooner; 0 keeps every distinct speck.
        hue: how much more a difference between bands weighs than one in brightness.
        texture: 0 ignores the grain; 1 judges contrast relative to it alone.

    Example:
        >>> graph = rg.build(np.array([[10, 11, 10, 30, 32, 31]]), "pixels")
        >>> rg.merge(graph, "contrast").cut(regions=2).labels.tolist()
        [[0, 0, 0, 1, 1, 1]]
    """
    for name, value in dict(area=area, hue=hue, texture=texture).items():
        check(name, value)

    def cost(a: View, b: View, edge: View) -> Tensor:
        n = a.area * b.area / (a.area + b.area)
        distance = (a.look - b.look).norm(dim=-1) + 1e-3
        grain = torch.exp(texture * torch.minimum(a.grain, b.grain))
        return edge.contrast * (distance * n.sqrt() / edge.length).sqrt() * n / (n + area) / grain

    return dict(graph=with_contrast(graph, hue), criterion=cost)


def with_contrast(graph: RegionGraph, hue: float) -> RegionGraph:
    """Adds `edge.contrast`, the logarithm `grain`, and `look`, which is colour and grain."""
    if "mean" not in graph or "edge_strength" not in graph:
        raise ValueError("contrast needs `mean` and `edge_strength`; name another criterion")
    (first, second), length = graph.edge_index, graph.edge_length

    def relative(values: Tensor) -> Tensor:
        return values / scene_wide("contrast", average(values, length)).clamp(min=1e-300)

    colour = _colour(graph, hue)
    step = (rows(colour, first) - rows(colour, second)).norm(dim=-1)
    colour = colour / scene_wide("step", average(step, length)).clamp(min=1e-6)
    border = (2 * relative(step) + relative(graph.edge_strength)) / 3
    around = scatter((border + 0.1).log() * length, first, dim_size=graph.num_nodes)
    grain = around / scatter(length, first, dim_size=graph.num_nodes).clamp(min=1)
    look = torch.cat([colour, 1.5 * grain[:, None]], dim=1)
    graph = graph.with_feature("look", values=look).with_feature("grain", values=grain)
    return graph.with_edge_feature("contrast", values=border)


def _colour(graph: RegionGraph, hue: float) -> Tensor:
    """A root evens out steps in shade and in sun, and shading changes all bands alike."""
    light = graph.mean - scene_wide("darkest", graph.mean.min() if graph.num_nodes else 0)
    usual = scene_wide("light", average(light, graph.area).mean()).clamp(min=1e-300)
    colour = (light / usual + 0.05).clamp(min=0).sqrt()  # a tile may be darker than the sample
    grey = colour.mean(dim=-1, keepdim=True)
    return grey + hue * (colour - grey)
