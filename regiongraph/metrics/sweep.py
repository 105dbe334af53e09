"""Region scores after every merge of a hierarchy, by updating the table of overlaps."""

import numpy as np

from ..utils.jit import kernel
from ..utils.union_find import find
from .object_scores import scored
from .overlap import Overlap
from .region_scores import f_measure, rand_index, variation, x_log_x


def sweep(table: Overlap, pairs: np.ndarray) -> dict[str, np.ndarray]:
    """(M + 1,) values of each score: before the M merges in `pairs`, and after each."""
    starts = np.searchsorted(table.object, np.arange(len(table.object_area) + 1))
    sizes = np.stack([table.segment_area, table.labelled_area])
    rows = table.segment.copy(), table.object, table.area.copy()
    large, pairs = scored(table), np.ascontiguousarray(pairs)
    sums = _sums(*rows, starts, sizes, table.object_area, large, pairs).cumsum(0).T
    total, objects, covered = table.area.sum(), table.object_area, table.covered_area
    precision, recall = sums[_PURE] / total, sums[_LARGEST] / objects.sum()
    return {
        "precision": precision,
        "recall": recall,
        "f": f_measure(precision, recall),
        "qr": 1 - sums[_MATCH] / len(objects),
        "covering": sums[_COVER] / objects.sum(),
        "pri": rand_index([sums[_SQUARES], sums[_SEGMENT_SQUARES], covered @ covered], total, 1),
        "vi": variation([sums[_LOGS], sums[_SEGMENT_LOGS], x_log_x(covered).sum()], total),
        "object_iou": sums[_IOU] / max(large.sum(), 1),
    }


# Sums over objects, then over segments.
_MATCH, _COVER, _LARGEST, _IOU = range(_WAYS := 4)
_PURE, _SQUARES, _SEGMENT_SQUARES, _LOGS, _SEGMENT_LOGS = range(_WAYS, 9)


@kernel
def _sums(
    segment: np.ndarray,
    object_: np.ndarray,
    area: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    objects: np.ndarray,
    large: np.ndarray,
    pairs: np.ndarray,
) -> np.ndarray:
    """(M + 1, 9): the sums at the start, and then how each merge changes them."""
    out = np.zeros((len(pairs) + 1, 9))
    count = sizes.shape[1]
    parent = np.arange(count)
    # A segment's rows are a linked list. A row that has joined another has area 0.
    head, following = np.full(count, -1), np.empty(len(area), np.int64)
    for row in range(len(area)):
        following[row], head[segment[row]] = head[segment[row]], row
    # For each object, and each of four ways to choose its segment: the chosen row, what that adds
    # to the sum, and a bound on the rest, which spares a search while the choice is above it.
    chosen = np.full((_WAYS, len(objects)), -1)
    worth, rest = np.zeros((_WAYS, len(objects))), np.zeros((_WAYS, len(objects)))
    listed, ends, twin = np.arange(len(area)), starts[1:].copy(), np.full(len(objects), -1)

    def iou(row: int, whole: bool) -> float:
        return area[row] / (sizes[1 - whole, segment[row]] + objects[object_[row]] - area[row])

    def merit(way: int, row: int) -> float:
        if way == _MATCH:
            return area[row] ** 2 / (sizes[0, segment[row]] * objects[object_[row]])
        return area[row] if way == _LARGEST else iou(row, way == _IOU)

    def rank(way: int, row: int) -> tuple[float, float]:
        return merit(way, row), iou(row, True)

    def choose(way: int, j: int, level: int, search: bool) -> None:
        if search:
            best, rest[way, j], kept = -1, 0.0, starts[j]
            for at in range(starts[j], ends[j]):
                row = listed[kept] = listed[at]
                kept += area[row] > 0
                if best < 0 or rank(way, row) > rank(way, best):
                    row, best = best, row
                if row >= 0:
                    rest[way, j] = max(rest[way, j], merit(way, row))
            chosen[way, j], ends[j] = best, kept
        row = chosen[way, j]
        value = iou(row, True) if way == _MATCH else merit(way, row)
        value *= objects[j] if way == _COVER else 1.0 * (way != _IOU or large[j])
        out[level, way] += value - worth[way, j]
        worth[way, j] = value

    def tally(u: int, level: int, sign: float) -> None:
        row, largest = head[u], 0.0
        while row >= 0:
            largest = max(largest, area[row])
            out[level, _SQUARES] += sign * area[row] ** 2
            out[level, _LOGS] += sign * area[row] * np.log2(area[row])
            row = following[row]
        out[level, _PURE] += sign * largest
        out[level, _SEGMENT_SQUARES] += sign * sizes[1, u] ** 2
        out[level, _SEGMENT_LOGS] += sign * sizes[1, u] * np.log2(max(sizes[1, u], 1.0))

    for u in range(count):
        tally(u, 0, 1.0)
    for j in np.unique(object_):
        for way in range(_WAYS):
            choose(way, j, 0, True)

    for level in range(1, len(pairs) + 1):
        u, v = find(parent, pairs[level - 1, 0]), find(parent, pairs[level - 1, 1])
        tally(u, level, -1.0)
        tally(v, level, -1.0)
        parent[v] = u
        sizes[:, u] += sizes[:, v]
        row = head[u]
        while row >= 0:
            twin[object_[row]], row = row, following[row]
        row = head[v]
        while row >= 0:
            j, after = object_[row], following[row]
            if twin[j] >= 0:
                area[twin[j]], area[row] = area[twin[j]] + area[row], 0.0
                for way in range(_WAYS):
                    chosen[way, j] = twin[j] if chosen[way, j] == row else chosen[way, j]
            else:
                segment[row], following[row], head[u] = u, head[u], row
            row = after
        tally(u, level, 1.0)
        row = head[u]
        while row >= 0:
            j = object_[row]
            twin[j] = -1
            for way in range(_WAYS):
                if row != chosen[way, j]:
                    rest[way, j] = max(rest[way, j], merit(way, row))
                choose(way, j, level, merit(way, chosen[way, j]) <= rest[way, j])
            row = following[row]
    return out
