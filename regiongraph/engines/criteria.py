"""The built-in criteria. They are written as yours would be, and compiled the same way.

Each takes the features of regions `a` and `b` and of their `edge`, for B borders at once, and
gives (B,) costs. The lowest merges first.
"""

import torch
from torch import Tensor

from .views import View

# The names that `rg.merge` and `--criterion` take.
__all__ = ["boundary_strength", "mean_distance", "spectral_angle", "ward"]


def ward(a: View, b: View, edge: View) -> Tensor:
    """The growth of the summed squared error, in squared image units (Ward 1963).

    `area_a * area_b / (area_a + area_b) * |mean_a - mean_b|^2`

    Example:
        >>> rg.score(rg.build(np.array([[1, 7]]), "pixels"), rg.criteria.ward).tolist()
        [18.0, 18.0]
    """
    return a.area * b.area / (a.area + b.area) * (a.mean - b.mean).square().sum(dim=-1)


def mean_distance(a: View, b: View, edge: View) -> Tensor:
    """The Euclidean distance between the mean colours, in image units (centroid linkage).

    Example:
        >>> rg.score(rg.build(np.array([[[0, 0], [3, 4]]]), "pixels"), "mean_distance").tolist()
        [5.0, 5.0]
    """
    return (a.mean - b.mean).norm(dim=-1)


def spectral_angle(a: View, b: View, edge: View) -> Tensor:
    """The angle between the mean spectra, in degrees (Zhang et al. 2019, equation 3).

    It ignores brightness, so it needs at least two bands. Black is at 90 degrees to every other
    colour and at 0 to itself. The paper's arc cosine loses half its digits at small angles; this
    is the same angle from the chord between the two unit vectors.

    Example:
        >>> graph = rg.build(np.array([[[2, 0], [9, 9]]]), "pixels")
        >>> round(float(rg.score(graph, "spectral_angle")[0]), 6)
        45.0
    """
    u = a.mean / a.mean.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    v = b.mean / b.mean.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    tangent = (u - v).norm(dim=-1) / (u + v).norm(dim=-1).clamp(min=1e-30)
    return torch.rad2deg(2 * torch.atan(tangent))


def boundary_strength(a: View, b: View, edge: View) -> Tensor:
    """The mean strength along the border, which makes merging average linkage.

    Example:
        >>> graph = rg.build(np.array([[0, 2], [0, 6]]), np.array([[0, 1], [0, 1]]))
        >>> rg.score(graph, "boundary_strength").tolist()
        [4.0, 4.0]
    """
    return edge.strength
