"""The inputs of a GNN, from the built-in features."""

import numpy as np

from ..rag.derived import Derived, edge_inputs, node_inputs


def dataset_inputs(scale: float, volume: bool = False) -> dict[str, Derived]:
    """The `x` and `edge_attr` that `ToRegionGraph` describes."""
    x = Derived(node_inputs, (scale, True) if volume else (scale,))
    return {"x": x, "edge_attr": Derived(edge_inputs, (scale,))}


def default_scale(kind: np.dtype) -> float:
    return 255 if kind == np.uint8 else 1 if kind.kind == "f" else 10_000
