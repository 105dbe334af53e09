"""Converting between pairs of nodes and a pairs file, which is valid for any superpixels."""

import os
import warnings

import numpy as np
import torch
from torch import Tensor

from ..image.image import to_numpy
from ..image.types import FilePath, TensorLike
from ..io.annotations.pairs import PairLines, read_lines, write_lines
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph, check_graph
from ..utils.label_maps import labels_at
from ..utils.volumes import check_flat


def write_pairs(
    graph: RegionGraph, pairs: TensorLike, same: TensorLike, path: str | os.PathLike
) -> None:
    """Write labelled pairs of regions (same object or different objects) to a GeoJSON file.

    Each pair is a line between one point in each region: the point that is farthest from the
    region's boundary. The write is atomic.

    Args:
        pairs: (P, 2) nodes of `graph`.
        same: (P,) booleans, True if the two regions are the same object.
        path: a .geojson file; docs/corrections.md describes it.

    Examples:
        >>> graph = rg.build(np.zeros((1, 9)), np.array([[0, 0, 0, 1, 1, 1, 2, 2, 2]]))
        >>> rg.datasets.write_pairs(graph, [[0, 1], [1, 2]], [True, False], folder / "p.geojson")
        >>> len(rg.datasets.read_pairs(graph, folder / "p.geojson")[0])
        2
    """
    from scipy.ndimage import distance_transform_edt, maximum_position
    from skimage.segmentation import find_boundaries

    check_graph(graph, "write_pairs")
    pixel_map, (pairs, same) = pixel_map_of(graph), checked_labelled_pairs(graph, pairs, same)
    check_flat(pixel_map.georef.shape, "a file of pairs", "keep the pairs as tensors")
    labels = np.pad(pixel_map.label_array(), 1, constant_values=-1)
    depth = distance_transform_edt(~find_boundaries(labels))
    places = maximum_position(depth, labels, pairs.ravel()) if len(pairs) else []
    write_lines(path, np.reshape(places, (-1, 2, 2))[..., ::-1] - 0.5, same, pixel_map.georef)


def read_pairs(graph: RegionGraph, path: str | os.PathLike) -> tuple[Tensor, Tensor]:
    """Read labelled pairs from a GeoJSON file, as pairs of nodes of `graph`.

    Returns the (P, 2) nodes in which the lines end, and (P,) booleans that are True for the same
    object. The two nodes need not be adjacent. A line that ends outside all regions, or lies within
    one region, is skipped with a warning.

    Examples:
        >>> fine = rg.build(np.array([[1, 2, 8, 9]]), "pixels")
        >>> rg.datasets.write_pairs(fine, [[1, 2]], [False], folder / "p.geojson")
        >>> rg.datasets.read_pairs(rg.contract(fine, [0, 0, 1, 1]), folder / "p.geojson")
        (tensor([[0, 1]]), tensor([False]))
    """
    check_graph(graph, "read_pairs")
    lines = read_lines(path)
    nodes = nodes_at(graph, lines)
    inside = nodes.min(axis=1) >= 0
    kept = inside & (nodes[:, 0] != nodes[:, 1])
    warn_of_lost(path, inside, kept)
    device = graph.edge_index.device
    return torch.tensor(nodes[kept], device=device), torch.tensor(lines.same[kept], device=device)


def checked_labelled_pairs(
    graph: RegionGraph, pairs: TensorLike, same: TensorLike
) -> tuple[np.ndarray, np.ndarray]:
    pairs, same = checked_pairs(graph, pairs), to_numpy(same)
    if same.shape != (len(pairs),):
        raise ValueError(
            f"`pairs` must be (P, 2) node numbers and `same` (P,) booleans, got {pairs.shape} and "
            f"{same.shape}; if you pass an edge_index, transpose it"
        )
    if not np.isin(same, (0, 1)).all():
        raise ValueError("`same` must be True or False for each pair")
    return pairs, same.astype(bool)


def checked_pairs(graph: RegionGraph, pairs: TensorLike) -> np.ndarray:
    pairs = to_numpy(pairs)
    pairs = pairs if pairs.size else np.empty((0, 2), int)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise ValueError(
            f"give (P, 2) node numbers, got {pairs.dtype} {pairs.shape}; if you pass an "
            "edge_index, transpose it"
        )
    if ((pairs < 0) | (pairs >= graph.num_nodes)).any() or (pairs[:, 0] == pairs[:, 1]).any():
        raise ValueError(
            f"a pair must be two different nodes of the graph, which has {graph.num_nodes} nodes"
        )
    return pairs


def nodes_at(graph: RegionGraph, lines: PairLines) -> np.ndarray:
    pixel_map = pixel_map_of(graph)
    check_flat(pixel_map.georef.shape, "a file of pairs", "give the pairs as nodes")
    return labels_at(pixel_map.label_array(), lines.in_pixels(pixel_map.georef))


def warn_of_lost(path: FilePath, inside: np.ndarray, kept: np.ndarray) -> None:
    counts = {"end outside the image": (~inside).sum(), "lie in one region": (inside & ~kept).sum()}
    if causes := " and ".join(f"{count:,} {cause}" for cause, count in counts.items() if count):
        message = f"of the {len(kept):,} pairs in {path}, {causes}; those are left out"
        warnings.warn(message, stacklevel=3)
