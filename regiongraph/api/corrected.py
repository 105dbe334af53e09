"""The `pairs` of `rg.segment`, on levels that are in memory."""

from collections.abc import Sequence

import numpy as np

from ..engines.corrector import Corrector, broken
from ..features.common import added
from ..features.measure import exact_features
from ..io.annotations.corrections import Corrections
from ..rag.accessors import pixel_map_of
from ..rag.graph import RegionGraph
from ..rag.hierarchy import Hierarchy
from ..rag.split import regrouped
from ..utils.report import counted, note, warn
from ..utils.urls import public
from .params import SegmentParams


def corrected_levels(
    tree: Hierarchy,
    levels: Sequence[RegionGraph],
    kept: np.ndarray,
    corrections: Corrections,
    params: SegmentParams,
) -> tuple[list[RegionGraph], np.ndarray]:
    """`kept` says which regions of the first level to keep, before and after.

    A level that does not change is returned as it is.
    """
    corrector, graphs, name = Corrector(tree), list[RegionGraph](), public(params.pairs)
    for level in levels:
        own = np.ones(level.num_nodes, bool) if graphs else kept
        new = corrector.apply(corrector.clusters(level), own, corrections)
        if not graphs:
            kept, counts = new.kept, (new.count, level.num_nodes)
            if lost := broken(new.labels, corrections):
                warn(
                    f"{counted(lost, 'pair')} of {name} cannot be kept: a later pair or an edit "
                    "says the opposite, or both ends lie in one superpixel"
                )
        if not np.array_equal(new.labels, pixel_map_of(level).label_array()):
            level = regrouped(tree.graph, new.labels, new.count)
            if corrections.edits and params.object_features:  # which may have cut superpixels
                level = added(level, exact_features(level, params.object_features))
        graphs.append(level)
    note(f"with {name}, the level of {counted(counts[1], 'region')} has {counts[0]:,}")
    return graphs, kept
