"""`SegmentWorker`: a worker's side of `rg.segment_tiled`."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ...engines.criterion import Criterion
from ...engines.merge_graph import as_limit, first_cost, small_region_request
from ...engines.request import MergeRequest
from ...image.georeference import Window
from ...image.image import with_origin
from ...rag.derived import Derived
from ...tiling.partial_merge import MergePass
from ...tiling.seams import OpenRegions, Seam
from .columns import as_table, of_pieces
from .crop_graph import WindowGraph
from .reading import read_windows
from .request import TiledRequest
from .scene_stats import SceneSettings, prepare_window, with_aligned_seeds

if TYPE_CHECKING:
    from ...io.annotations.corrections import Corrections


class SegmentWorker:
    """A `TileWorker`."""

    def __init__(
        self,
        request: TiledRequest,
        settings: SceneSettings,
        chosen: float | None,
        corrections: "Corrections | None",
    ):
        self.corrections = corrections
        self.request, self.device, scene = request, request.device, request.source.header
        self.settings = settings if chosen is None else replace(settings, thresholds=(chosen,))
        self.georef, self.names = scene.georef, [band.name for band in scene.bands]
        self.source = request.source

    def cut(self, window: Window) -> tuple[OpenRegions, np.ndarray]:
        wider, cut = self._around(window)
        data = with_aligned_seeds(
            self.request, read_windows(self.request, [wider]), self.georef.shape
        )
        valid, deleted = data.image.valid, np.array([False])
        if self.corrections and (edits := self.corrections.zones(wider)).max() >= 0:
            data, deleted = data._replace(edits=edits), self.corrections.deleted
            valid = valid & ~deleted[edits]
        if not valid[window.moved(-wider.column, -wider.row).slices].any():
            none, empty = torch.zeros(0, dtype=torch.int64), self.settings.empty
            nothing = OpenRegions(empty, none, Seam(none.view(0, 3), none, none, empty.edges))
            return nothing, np.full((window.height, window.width), -1, np.int32)
        image = with_origin(data.image, cut=cut)
        graphs = prepare_window(
            self.request, data._replace(image=image), dict(self.settings.statistics)
        )
        around = WindowGraph(*graphs, partial(of_pieces, self.request, image))
        del graphs
        if data.edits is not None:
            around.edit(data.edits, deleted, self.request.selection.features)
        return around.cut(window, wider)

    def _around(self, tile: Window) -> tuple[Window, tuple[bool, ...]]:
        """The window that is read for a tile, and on which sides the scene continues."""
        overlap, grid, spans = self.settings.overlap, self.settings.grid, []
        for part, size in zip(tile.slices, self.georef.shape, strict=True):
            # The end counts from the far side, where a network's mirrored pass starts.
            start, beyond = part.start - overlap, size - part.stop - overlap
            spans.append((max(start // grid * grid, 0), size - max(beyond // grid * grid, 0)))
        ((top, bottom), (left, right)), (height, width) = spans, self.georef.shape
        cut = top > 0, bottom < height, left > 0, right < width
        return Window(left, top, right - left, bottom - top), cut

    def attempts(self) -> Iterator[list[MergePass]]:
        settings, cost = self.settings, copy.copy(self.settings.criterion)
        merging = MergeRequest(cost, settings.schedule, 0, 0)
        if settings.schedule == "threshold":
            yield self._passes(
                MergeRequest(Criterion(first_cost), "greedy", 0, 0, takers=0), merging
            )
            return
        greedy = settings.schedule == "greedy" and cost.pairwise
        if greedy and not settings.steady:
            yield self._passes(replace(merging, wary=True))
        if not (greedy and settings.steady):
            yield self._passes(merging)
            if not cost.pairwise:
                return
            warnings.warn(
                f"with the criterion {cost.name}, regions are frozen far from the seams. To limit "
                "memory, some parts of the scene are merged greedily, and a frozen region "
                "absorbs the regions that it surrounds",
                stacklevel=2,
            )
        yield self._passes(replace(merging, schedule="greedy", takers=0))

    def _passes(self, merging: MergeRequest, small: MergeRequest | None = None) -> list[MergePass]:
        """One for each level, and after the finest, one for `min_area` by the cost of `small`."""
        limits, steady = list(map(as_limit, self.settings.thresholds)), merging.takers is not None
        if small is not None and isinstance(limits[0], Criterion):  # it is in the first costs
            limits = [torch.inf]
        first = MergePass(replace(merging, limit=limits[0]), 0, steady)
        # No takers here, since a level must be made of finished regions of the finer one.
        coarser = [
            MergePass(replace(merging, limit=limit, takers=None), level, steady)
            for level, limit in enumerate(limits[1:], 1)
        ]
        if not (least := self.request.min_area):
            return self._completed([first, *coarser])
        like = small or merging
        last = small_region_request(like.cost, like.schedule, least, 0)
        last = replace(last, takers=None if like.takers is None else least)
        return self._completed(
            [first._replace(level=None), MergePass(last, 0, steady=True), *coarser]
        )

    def _completed(self, passes: list[MergePass]) -> list[MergePass]:
        derived = {key: Derived(**fields) for key, fields in self.settings.derived.items()}
        keeps = self.request.selection.keeps if self.request.selection else None
        return [one._replace(derived=derived, keeps=keeps) for one in passes]

    def table(self, columns: dict, features: Mapping[str, np.ndarray]) -> Any:
        return as_table(self.request, columns, features, self.settings.shown, self.names)
