"""Scores that compare areas. docs/scores.md gives each formula and its source."""

from collections.abc import Sequence

import numpy as np

from .overlap import Overlap


def region_scores(table: Overlap) -> dict[str, float]:
    """Every such score against one ground truth."""
    shared, objects, labelled = table.area, table.object_area, table.labelled_area
    largest = _largest(shared, table.object, len(objects))
    total = shared.sum() or 1.0  # every segment may have been dropped
    precision = _largest(shared, table.segment, len(labelled)).sum() / total
    recall = largest.sum() / objects.sum()
    cut_up = (objects - largest) / np.where(objects == table.pixel, 1, objects - table.pixel)
    gose, guse = np.average(cut_up, weights=objects), _guse(table)
    iou = shared / (labelled[table.segment] + objects[table.object] - shared)
    leak = np.minimum(shared, labelled[table.segment] - shared)
    matches = matched(table)
    sizes = shared, labelled, table.covered_area
    squares, logs = [x @ x for x in sizes], [x_log_x(x).sum() for x in sizes]
    scores = {
        "precision": precision,
        "recall": recall,
        "f": f_measure(precision, recall),
        "gose": gose,
        "guse": guse,
        "te": gose + guse,
        **{name: matches[name].mean() for name in ("ose", "use", "mi", "qr")},
        "covering": np.average(_largest(iou, table.object, len(objects)), weights=objects),
        "pri": rand_index(squares, total, table.pixel) if len(shared) else 0,
        "vi": variation(logs, total),
        "achievable_accuracy": precision,
        "undersegmentation": leak.sum() / total,
        "adapted_rand_error": _adapted_rand_error(table),
        **_split_and_merge(table),
    }
    counts = {"segments": len(labelled), "objects": len(objects)}
    return {name: float(value) for name, value in scores.items()} | counts


def matched(table: Overlap) -> dict[str, np.ndarray]:
    """For each object, the segment of the highest matching index (Zhang et al. 2019, 14 to 17)."""
    segment, object_ = table.segment_area[table.segment], table.object_area[table.object]
    index = table.area**2 / (segment * object_)
    iou = table.area / (segment + object_ - table.area)
    order = np.lexsort((iou, index, table.object))
    last = order[np.diff(table.object, append=len(table.object_area)) > 0]
    best = np.full(len(table.object_area), -1)  # an object that no segment meets gets `missed`
    best[table.object[last]] = last
    columns = {
        "segment": (table.segment, -1),
        "ose": (table.area / segment, 0),
        "use": (table.area / object_, 0),
        "mi": (index, 0),
        "qr": (1 - iou.clip(max=1), 1),
    }
    return {name: np.append(values, missed)[best] for name, (values, missed) in columns.items()}


def f_measure(precision: np.ndarray, recall: np.ndarray) -> np.ndarray:
    return 2 * precision * recall / np.maximum(precision + recall, 1e-300)


def rand_index(squares: Sequence, total: float, pixel: float) -> np.ndarray:
    """The share of pixel pairs on which both agree, from the summed squares of the areas.

    Those are of the overlaps, of the segments and of the objects.
    """
    shared, segments, objects = squares
    return 1 - (segments + objects - 2 * shared) / max(total * (total - pixel), 1e-300)


def variation(logs: Sequence, total: float) -> np.ndarray:
    """The variation of information in bits, from the same three sums of `x_log_x`."""
    shared, segments, objects = logs
    return np.maximum(segments + objects - 2 * shared, 0) / total


def x_log_x(area: np.ndarray) -> np.ndarray:
    return area * np.log2(np.maximum(area, 1e-300))


def _adapted_rand_error(table: Overlap) -> float:
    """1 - the F-score of pixel pairs. A pixel without a segment is in no pair of the result."""
    sizes = table.area, table.labelled_area, table.object_area
    shared, segments, objects = (x @ (x - table.pixel) for x in sizes)
    return max(1 - 2 * shared / (segments + objects), 0) if segments + objects else 0


def _split_and_merge(table: Overlap) -> dict[str, float]:
    """The two conditional entropies. The pixels without a segment are one more segment."""
    missed, total = (table.object_area - table.covered_area).clip(0), table.object_area.sum()
    shared = x_log_x(table.area).sum() + x_log_x(missed).sum()
    segments = x_log_x(table.labelled_area).sum() + x_log_x(missed.sum())
    return {
        "vi_split": max(x_log_x(table.object_area).sum() - shared, 0) / total,
        "vi_merge": max(segments - shared, 0) / total,
    }


def _guse(table: Overlap) -> float:
    """Where an object differs from the segments that lie mostly in it, up to its own area."""
    whole = table.segment_area[table.segment]
    own = table.area > whole / 2
    spill_less_gain = np.bincount(table.object, own * (whole - 2 * table.area))
    return float(1 + np.minimum(spill_less_gain, 0).sum() / table.object_area.sum())


def _largest(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    out = np.zeros(count)
    np.maximum.at(out, group, values)
    return out
