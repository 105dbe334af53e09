"""Criteria that model the pixels of a region by a distribution with a covariance matrix."""

import math

import numpy as np
import torch
from torch import Tensor

from ...image.types import ImageLike
from ...rag.accessors import optional_pixel_map
from ...rag.graph import RegionGraph
from ...rag.views import View, merged
from ...utils.devices import moved
from ...utils.global_stats import scene_wide
from ..method import method
from .common import average, check_number, image_of, principal_components, variance

_BANDS = 8  # the time of a cost grows with the cube of this


@method
def bhattacharyya(
    graph: RegionGraph, ridge: float = 1e-3, size: float = 0, image: ImageLike | None = None
) -> dict:
    """Merge by the Bhattacharyya distance between the regions' Gaussian distributions.

    With the difference d of the means, the covariance matrices A and B, and S = (A + B) / 2, it is

        d' S^-1 d / 8 + ln(det S / sqrt(det A * det B)) / 2

    It separates regions that differ only in texture or in the correlation of their bands. With more
    than eight bands, the first eight principal components replace the bands. The source is Kailath
    1967 (doi:10.1109/TCOM.1967.1089532).

    Args:
        ridge: this fraction of the scene's variance per band is added to each variance, since the
            covariance matrix of a few pixels is singular.
        size: the cost is multiplied by `(area_a * area_b / (area_a + area_b)) ** size`. With 0,
            the plain distance, very small regions stay separate. 0.5 avoids that, and is about ten
            times faster.
        image: needed only if the graph was loaded from a file, and so has no pixels.

    Examples:
        >>> graph = rg.build(np.array([[4, 6, 1, 9]]), np.array([[0, 0, 1, 1]]))  # equal means
        >>> round(float(rg.score(graph, "bhattacharyya", ridge=0)[0]), 4)  # ln(8.5 / 4) / 2
        0.3769
    """
    check_number("ridge", ridge)
    check_number("size", size)
    if optional_pixel_map(graph) is None:
        values = principal_components(graph.mean.numpy(force=True), _BANDS)
        graph = graph.with_feature("colour", values=values, combine="covariance")
    else:
        source = image_of(graph, image)
        pixels = np.zeros((*source.valid.shape, min(source.pixels.shape[-1], _BANDS)))
        pixels[source.valid] = principal_components(source.pixels[source.valid], _BANDS)
        graph = graph.with_feature("colour", pixels, combine="covariance")
    within = average(graph.colour_cov, graph.area).trace()
    spread = scene_wide("variance", variance(graph.colour, graph.area) + float(within)) or 1
    bands = graph.colour.size(1)
    floor = ridge * spread / bands * torch.eye(bands).to(graph.colour)

    def distance(a: View, b: View, edge: View) -> Tensor:
        matrices = a.colour_cov, b.colour_cov, (a.colour_cov + b.colour_cov) / 2
        roots = [torch.linalg.cholesky(matrix + floor) for matrix in matrices]
        one, other, both = (root.diagonal(0, 1, 2).log().sum(dim=-1) for root in roots)
        gap = torch.linalg.solve_triangular(roots[2], (a.colour - b.colour)[..., None], upper=False)
        cost = gap.square().sum(dim=(1, 2)) / 8 + both - (one + other) / 2
        return cost * (a.area * b.area / (a.area + b.area)) ** size if size else cost

    return dict(graph=graph, criterion=distance)


@method
def wishart(graph: RegionGraph, looks: float = 1, matrix: bool | None = None) -> dict:
    """Merge radar (SAR) regions by the likelihood ratio of the complex Wishart distribution.

    With the area n and the mean covariance matrix C of the two regions and of their union m, it is

        looks * (n_m * ln det C_m - n_a * ln det C_a - n_b * ln det C_b)

    Speckle is multiplicative, so the cost depends on ratios, and is the same in dark and in bright
    areas. Values must be linear, not decibels. The source is Conradsen et al. 2003
    (doi:10.1109/TGRS.2002.808066).

    Args:
        looks: the equivalent number of looks of a pixel.
        matrix: whether the 4 or 9 bands are the upper triangle of a polarimetric covariance or
            coherency matrix, row by row: C11, C12 real, C12 imaginary, and so on. Otherwise each
            band is an intensity, and C is diagonal. By default they are if any mean is negative.

    Examples:
        >>> graph = rg.build(np.array([[1, 4, 400, 100]]), "pixels")
        >>> rg.score(graph, "wishart")[:3].round(decimals=3).tolist()  # 2 ln(2.5) - ln(4) = 0.446
        [0.446, 3.239, 0.446]
    """
    check_number("looks", looks, low=1e-12)
    mean = graph.mean.detach()
    matrix = scene_wide("matrix", bool((mean < 0).any())) if matrix is None else matrix
    bands, side = mean.size(1), math.isqrt(mean.size(1))
    diagonal = [i * (2 * side - i) for i in range(side)] if matrix else list(range(bands))
    if (matrix and bands not in (4, 9)) or (mean[:, diagonal] < 0).any():
        raise ValueError(
            "wishart needs intensities that are not negative, or the 4 or 9 bands of a covariance "
            "matrix; convert decibels with 10 ** (x / 10)"
        )
    # Keeps the logarithm finite where a region is 0, or has fewer looks than C has rows.
    floor = 1e-6 * (scene_wide("power", float(average(mean[:, diagonal], graph.area).mean())) or 1)
    band, sign = (moved(one, mean.device, mean.dtype) for one in _as_real_matrix(side))

    def energy(r: View) -> Tensor:
        if not matrix:
            return r.area * (r.mean + floor).log().sum(dim=-1)
        ridge = floor * torch.eye(2 * side, device=band.device)
        return r.area * (r.mean[:, band] * sign + ridge).logdet() / 2

    def ratio(a: View, b: View, edge: View) -> Tensor:
        return looks * (energy(merged(a, b, edge)) - (energy(a) + energy(b)))

    return dict(criterion=ratio)


def _as_real_matrix(side: int) -> tuple[Tensor, Tensor]:
    """The band and sign of each entry of [[Re C, -Im C], [Im C, Re C]], whose det is det(C)^2."""
    row, column = np.indices((side, side))
    low, gap = np.minimum(row, column), abs(row - column)
    real = low * (2 * side - low) + np.maximum(2 * gap - 1, 0)
    imaginary, turn, one = real + (gap > 0), np.sign(column - row), np.ones((side, side))
    band = np.block([[real, imaginary], [imaginary, real]])
    return torch.from_numpy(band), torch.from_numpy(np.block([[one, -turn], [turn, one]]))
