"""Merging by histograms."""

import numpy as np
from torch import Tensor

from ...image.image import Image
from ...image.types import ImageLike
from ...rag.accessors import pixel_map_of
from ...rag.graph import RegionGraph
from ...rag.views import View
from ...superpixels.gradients import gradient_image
from ...utils.global_stats import scene_wide
from ..method import method
from .common import check_number, image_of, principal_components, thinned


@method
def histogram(
    graph: RegionGraph, bins: int = 8, size: float = 0.5, image: ImageLike | None = None
) -> dict:
    """Merge by the chi-squared distance between colour and gradient histograms.

    This separates textures that have the same mean colour. A region has a histogram of the Sobel
    gradient magnitude and one of each band. With more than four bands, the first four principal
    components replace the bands. The cost is `sum((p - q)^2 / (p + q)) / 2`, averaged over the
    histograms, times `(area_a * area_b / (area_a + area_b)) ** size`.

    Args:
        bins: the number of bins in each histogram. They contain about equal numbers of the scene's
            pixels.
        size: the exponent of the size term. 0 gives the plain distance, which leaves very small
            regions, because the histogram of a few pixels is noisy. Values under 0.5 can take
            minutes per megapixel, and longer with more bins.
        image: needed only if the graph was loaded from a file, and so has no pixels.

    Examples:
        >>> image = np.array([[5, 5, 5, 5, 0, 10, 0, 10, 0, 10, 0, 10]])
        >>> graph = rg.build(image, np.arange(12)[None] // 4)  # three regions of mean 5
        >>> rg.merge(graph, "histogram").cut(regions=2).labels[0, ::4].tolist()
        [0, 1, 1]
    """
    check_number("bins", bins, low=2, high=256)
    check_number("size", size)
    image = image_of(graph, image)
    node, count, bins = pixel_map_of(graph).label_array()[image.valid], graph.num_nodes, int(bins)
    counts = [
        np.bincount(node * np.int64(bins) + _bin(values, bins), minlength=count * bins)
        for values in _channels(image)
    ]
    table = np.hstack([one.reshape(count, bins) for one in counts])
    shares = table / table.sum(axis=1, keepdims=True)

    def chi_squared(a: View, b: View, edge: View) -> Tensor:
        terms = (a.histogram - b.histogram).square() / (a.histogram + b.histogram).clamp(min=1e-12)
        return terms.sum(dim=-1) / 2 * (a.area * b.area / (a.area + b.area)) ** size

    return dict(graph=graph.with_feature("histogram", values=shares), criterion=chi_squared)


def _channels(image: Image) -> list[np.ndarray]:
    """(n,) values for the valid pixels."""
    values = principal_components(image.pixels[image.valid], 4)
    return [gradient_image(image, "sobel")[image.valid], *values.T]


def _bin(values: np.ndarray, bins: int) -> np.ndarray:
    if len(values) == 0:
        return np.zeros(0, int)
    edges = scene_wide(
        "bins", np.quantile(thinned(values).astype(float), np.arange(1, bins) / bins)
    )
    # A value that fills several bins takes the middle one, apart from those below and above it.
    return (np.searchsorted(edges, values, "left") + np.searchsorted(edges, values, "right")) // 2
