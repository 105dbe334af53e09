"""`Segmenting`: a worker's side of `rg.segment_tiled`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...io.place import Window
from ...rag.features import BUILT_IN
from ..merge import for_small, limit_of
from ..plan import Plan
from ..scoring import Criterion
from ..views import View
from .cut import Surroundings
from .job import Job
from .reading import read_piece
from .remainder import Remainder, Rim
from .stages import Stage
from .survey import Rules, prepared, seeded_alike

# A join may hold this many regions, or this many for each pair of pixels along its seams.
_MOST, _MOST_A_PAIR = 200_000, 4


class Segmenting:
    """A `steps.Work`."""

    def __init__(self, job: Job, rules: Rules):
        self.job, self.rules, self.device = job, rules, job.device
        with warnings.catch_warnings(action="ignore"), job.source.opened() as (scene, _):
            self.place, self.names = scene.place, [band.name for band in scene.bands]

    def cut(self, window: Window) -> tuple[Remainder, np.ndarray]:
        wider, cut = self._around(window)
        piece = seeded_alike(self.job, read_piece(self.job, [wider]), self.place.shape)
        if not piece.image.valid[window.moved(-wider.column, -wider.row).slices].any():
            none, empty = torch.zeros(0, dtype=torch.int64), self.rules.empty
            nothing = Remainder(empty, none, Rim(none.view(0, 3), none, none, empty.edges))
            return nothing, np.full((window.height, window.width), -1, np.int32)
        image = replace(piece.image, _origin=replace(piece.image._origin, cut=cut))
        found = prepared(self.job, piece._replace(image=image), dict(self.rules.figures))
        around = Surroundings(image, *found)
        del found
        return around.cut(window, wider)

    def _around(self, tile: Window) -> tuple[Window, tuple[bool, ...]]:
        """The window that is read for a tile, and on which sides the scene goes on."""
        overlap, grid, spans = self.rules.overlap, self.rules.grid, []
        for part, size in zip(tile.slices, self.place.shape, strict=True):
            # The end counts from the far side, where a network's mirrored pass starts.
            start, beyond = part.start - overlap, size - part.stop - overlap
            spans.append((max(start // grid * grid, 0), size - max(beyond // grid * grid, 0)))
        ((top, bottom), (left, right)), (height, width) = spans, self.place.shape
        cut = top > 0, bottom < height, left > 0, right < width
        return Window(left, top, right - left, bottom - top), cut

    def stages(self, part: Remainder, seams: int) -> list[Stage]:
        rules, cost = self.rules, Criterion(self.rules.criterion)
        schedule, steady, limits = (
            rules.schedule,
            rules.steady,
            list(map(limit_of, rules.thresholds)),
        )
        if schedule == "threshold":
            limits = [torch.inf if isinstance(limit, Criterion) else limit for limit in limits]
            plans = [Plan(Criterion(_first_cost), "greedy", limit, 0) for limit in limits]
            return self._with_small(plans, True, cost, schedule, False)
        steady &= schedule == "greedy"
        crowded = seams and int((part.stage == 0).sum()) > max(_MOST, _MOST_A_PAIR * seams)
        if crowded and cost.pairwise and not steady:
            warnings.warn(
                f"under {cost.name}, regions wait far from the seams. To bound memory, the larger "
                "joins merge greedily, and let a waiting region take in what it surrounds",
                stacklevel=2,
            )
            schedule, steady = "greedy", True
        plans = [Plan(cost, schedule, limit, 0) for limit in limits]
        return self._with_small(plans, steady, cost, schedule, steady)

    def _with_small(
        self, plans: list[Plan], steady: bool, cost: Criterion, schedule: str, takers: bool
    ) -> list[Stage]:
        """A stage for each level, and after the finest, one for `min_area`."""
        first, *coarser = (Stage(plan, level, steady) for level, plan in enumerate(plans))
        if steady:  # not so in coarser levels, whose regions must be made of finished ones
            first = first._replace(plan=replace(plans[0], takers=0))
        if not (least := self.job.min_area):
            return [first, *coarser]
        small = replace(for_small(cost, schedule, least, 0), takers=least if takers else None)
        return [first._replace(level=None), Stage(small, 0, True), *coarser]

    def table(self, columns: dict, features: Mapping[str, np.ndarray]) -> Any:
        from ...rag.columns import with_features

        ids = {name: values for name, values in features.items() if name == "source_id"}
        own = {name: features[name] for name in BUILT_IN.nodes}
        return with_features(columns | ids, own, self.names)


def _first_cost(a: View, b: View, edge: View) -> Tensor:
    return edge.first_cost
