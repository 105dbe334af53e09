"""From a gesture on the level on screen to the features that record it."""

from itertools import pairwise
from secrets import token_hex
from typing import NamedTuple

import numpy as np
import shapely

from ..engines.corrector import Corrector
from ..export.polygonize import outline_of
from ..image.georeference import Window
from ..io.annotations.collection import Feature
from ..io.annotations.corrections import ROUNDING, Edit
from ..io.annotations.pairs import DELETE, ends_and_same, is_edit, pair
from ..utils.label_maps import box_of, connected_components, labels_at, relabel


class Change(NamedTuple):
    """To the pairs file, by id."""

    add: dict[str, Feature]
    remove: dict[str, Feature]


class Editor:
    """Each method takes (P, 2) pixel coordinates.

    An edit comes with the pairs that it implies, so that a fit learns from it.
    """

    def __init__(
        self,
        labels: np.ndarray,
        corrector: Corrector,
        saved: dict[str, Feature],
        edits: dict[str, Edit],
    ):
        self.labels, self.corrector, self.saved, self.edits = labels, corrector, saved, edits
        self.whole = Window(0, 0, *labels.shape[::-1])

    def merge(self, points: np.ndarray) -> Change:
        """The regions at the points."""
        return self._merged(_centres(points))

    def stroke(self, points: np.ndarray) -> Change:
        """Merge all regions that a line crosses."""
        return self._merged(_walk(points))

    def split(self, points: np.ndarray) -> Change:
        """One region, along its hierarchy, so that two points in it are apart."""
        regions, nodes = labels_at(self.labels, points), self.corrector.nodes
        if len(points) != 2 or not regions[0] == regions[1] >= 0:
            raise ValueError("click two points in one region, one on each side")
        own, other = labels_at(nodes, points)
        if own == other:
            raise ValueError("both points lie in one superpixel; draw a line between them")
        box, mask = self._region(regions[0])
        inside = np.zeros(self.corrector.tree.graph.num_nodes, bool)
        inside[nodes[box][mask]] = True
        first = mask & self.corrector.side(inside, own, other)[nodes[box]]
        return self._change(box, [first, mask & ~first], [pair(_centres(points), False)])

    def cut(self, points: np.ndarray) -> Change:
        """Split along a line: of the regions that it divides, the one in which it is longest."""
        line = _walk(points)
        regions, length = np.unique(crossed := labels_at(self.labels, line), return_counts=True)
        for region in (one for one in regions[(-length).argsort()][:20] if one >= 0):
            box, mask = self._region(region)
            corner = box[1].start, box[0].start
            if (first := _one_side(mask, line[crossed == region] - corner)) is not None:
                change = self._change(box, [first, mask & ~first], [])
                within = shapely.point_on_surface([one.shape for one in change.add.values()])
                change.add[token_hex(6)] = pair(_centres(shapely.get_coordinates(within)), False)
                return change
        raise ValueError("the line divides no region; draw it right across one")

    def delete(self, points: np.ndarray) -> Change:
        """The region at the first point."""
        if (region := labels_at(self.labels, points)[0]) < 0:
            raise ValueError("there is no region here to delete")
        box, mask = self._region(region)
        return self._change(box, [mask], [], DELETE)

    def revert(self, points: np.ndarray) -> Change:
        """Remove the edits and the pairs of the region at the first point, or the edit there."""
        region = labels_at(self.labels, points)[0]
        centre, remove = shapely.Point(_centres(points[0])), {}
        for id, one in self.saved.items():
            if not is_edit(one):
                ends = shapely.get_coordinates(one.shape)
                inside = self.whole.contains(ends).all()
                own = inside and region >= 0 and region in labels_at(self.labels, ends)
            elif region >= 0 and one.properties["edit"] != DELETE:
                found = self.edits[id].pixels(self.whole)
                own = found is not None and region in self.labels[found[0].slices][found[1]]
            else:
                own = one.shape.contains(centre)
            if own:
                remove[id] = one
        if not remove:
            raise ValueError("there is no edit or mark here")
        return Change({}, remove)

    def _merged(self, path: np.ndarray) -> Change:
        along = labels_at(self.labels, path)
        path, along = path[along >= 0], along[along >= 0]
        regions, first = np.unique(along, return_index=True)
        if len(regions) < 2:
            raise ValueError("a merge needs two regions or more")
        middle = {one: (own := path[along == one])[len(own) // 2] for one in regions}
        entered = np.sort(first)[1:]  # each is paired with the region that the path came from
        pairs = [pair([middle[along[i - 1]], middle[along[i]]], True) for i in entered]
        chosen = np.zeros(self.labels.max() + 1, np.int32)
        chosen[regions] = 1
        box = box_of(mask := relabel(chosen, self.labels) > 0)
        return self._change(box, [mask[box]], pairs)

    def _region(self, region: int) -> tuple[tuple[slice, slice], np.ndarray]:
        box = box_of(mask := self.labels == region)
        return box, mask[box]

    def _change(
        self, box: tuple[slice, slice], parts: list[np.ndarray], pairs: list[Feature], *kind: str
    ) -> Change:
        """The `parts` of the `box` become edits, in place of those they cover or contradict."""
        corner = np.array([box[1].start, box[0].start])
        shapes = [outline_of(part, corner.tolist()) for part in parts]
        zones = np.select(parts, np.arange(len(parts), dtype=np.int8), -1)
        lines = {id: one for id, one in self.saved.items() if not is_edit(one)}
        ends, same = ends_and_same(lines.values())
        a, b = labels_at(zones, ends - corner).T
        wrong = (a >= 0) & (b >= 0) & ((a == b) != same) & (DELETE not in kind)
        remove = {id: lines[id] for id in np.array(list(lines))[wrong].tolist()}
        frame = shapely.box(*corner, box[1].stop, box[0].stop).buffer(ROUNDING, join_style="mitre")
        for id, old in self.edits.items():
            if frame.contains(old.feature.shape.envelope) and (found := old.pixels(self.whole)):
                under = zones[found[0].moved(*-corner).slices][found[1]]
                remove |= {id: old.feature} if (under >= 0).all() else {}
        add = [*(Edit.of(shape, *kind).feature for shape in shapes), *pairs]
        return Change({token_hex(6): feature for feature in add}, remove)


def _centres(points: np.ndarray) -> np.ndarray:
    return np.floor(points) + 0.5


def _walk(points: np.ndarray) -> np.ndarray:
    """The centres of the pixels along a line, each beside the one before, not at its corner."""
    pixels = np.floor(points).astype(int)
    steps = [pixels[:1]]
    for step in (end - start for start, end in pairwise(pixels)):
        when = np.concatenate([(np.arange(size) + 0.5) / max(size, 1) for size in abs(step)])
        steps.append(
            np.repeat(np.diag(np.sign(step)), abs(step), axis=0)[when.argsort(kind="stable")]
        )
    return np.concatenate(steps).cumsum(axis=0) + 0.5


def _one_side(mask: np.ndarray, line: np.ndarray) -> np.ndarray | None:
    """The smaller of the two connected parts into which the pixels of a `line` divide a `mask`."""
    rest = mask.copy()
    rest[tuple(line.astype(int).T[::-1])] = False
    pieces = connected_components(rest, rest)[0]
    beside = labels_at(pieces, line[:, None] + [[1, 0], [-1, 0], [0, 1], [0, -1]])
    beside, area = np.unique(beside[beside >= 0]), np.bincount(pieces.ravel() + 1)[1:]
    if len(beside) < 2:
        return None
    smaller, larger = beside[area[beside].argsort()[-2:]]
    if 2 * area[smaller] < len(line):  # a crumb of a ragged boundary
        return None
    rest = mask & (pieces != smaller)
    others = connected_components(rest, rest)[0]  # the line may have cut off more than one
    return mask & (others != others[pieces == larger][0])
