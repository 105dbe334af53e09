"""`saliency`."""

from functools import partial
from typing import Any

from torch import Tensor

from ..engines.merge_costs import edge_saliency
from ..engines.prepare import prepare_criterion
from ..image.types import CriterionLike
from ..rag.hierarchy import Hierarchy
from ..resolver import resolve_criterion


def saliency(tree: Hierarchy, criterion: CriterionLike | None = None, **parameters: Any) -> Tensor:
    """Compute the cost of the merge at which each edge disappears, with autograd.

    That merge is the lowest common ancestor of the edge's two nodes. The result is the saliency map
    of the hierarchy (Najman and Schmitt 1996, doi:10.1109/34.546254). A loss on it can train a
    criterion on all levels at once, as in the ultrametric fitting of Chierchia and Perret 2019
    (arXiv:1905.10566). The tree itself is fixed, so merge again after each step of the optimiser.

    Inversions are kept: an edge has the cost of its own merge, even if an earlier merge cost more.
    `Hierarchy.ucm` has the altitudes instead, which never decrease.

    Args:
        tree: the hierarchy, from any criterion and schedule.
        criterion: by default, the stored costs are used. Otherwise a criterion `(a, b, edge)` or a
            method, as for `rg.merge`. It scores each merge from the features of the two children
            and of their whole boundary. The result is differentiable with respect to its parameters
            and the graph's features. It may not read `degree` or `last_cost`. Merges that are
            stored with cost -inf keep it, and those of a method's "start" have that start's costs.
        parameters: the parameters of the criterion.

    Returns:
        (2E,) float64, one cost for each column of `tree.graph.edge_index`, the same in both
        directions. It is inf for an edge that no merge removes.

    Examples:
        >>> tree = rg.merge(rg.build(np.array([[0, 1, 5]]), "pixels"), "mean_distance")
        >>> rg.saliency(tree).tolist(), rg.saliency(tree, "ward").tolist()
        ([1.0, 4.5, 1.0, 4.5], [0.5, 13.5, 0.5, 13.5])
    """
    if not isinstance(tree, Hierarchy):
        raise TypeError(f"rg.saliency takes the result of rg.merge, not a {type(tree).__name__}")
    if criterion is None:
        if parameters:
            raise TypeError(f"`{next(iter(parameters))}` needs a `criterion` to which it belongs")
        return edge_saliency(tree, None)
    resolve = partial(resolve_criterion, device=tree.graph.edge_index.device)
    prepared = prepare_criterion(tree.graph, resolve(criterion, parameters), resolve=resolve)
    return edge_saliency(tree, prepared)
