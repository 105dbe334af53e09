"""Scores that count objects. docs/scores.md gives each formula and its source."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .overlap import Overlap

MIN_PIXELS = 30  # of a ground-truth object that is scored


class ObjectCounts(NamedTuple):
    """The sums from which the scores follow. Those of several images are added."""

    objects: int
    best_iou: float
    matches: int
    matched_iou: float
    false_segments: int


def scored(table: Overlap) -> np.ndarray:
    """(R,) whether each object is large enough. Between polygons, all are."""
    return table.object_area >= MIN_PIXELS * table.pixel


def count_objects(table: Overlap, match_iou: float, background: bool) -> ObjectCounts:
    """With `background`, a segment in the unlabelled area is a false positive."""
    large, whole = scored(table), table.segment_area
    union = whole[table.segment] + table.object_area[table.object] - table.area
    iou = (table.area / union).clip(max=1)
    best = np.zeros(len(large))
    np.maximum.at(best, table.object, iou)
    rows = _one_to_one(table, iou, (iou >= match_iou) & large[table.object])
    known = np.bincount(table.segment, table.area * large[table.object], len(whole))
    if background:
        known = known + whole - table.labelled_area
    false = (known >= whole / 2) & (whole > 0)
    false[table.segment[rows]] = False
    return ObjectCounts(
        int(large.sum()),
        float(best[large].sum()),
        len(rows),
        float(iou[rows].sum()),
        int(false.sum()),
    )


def object_scores(counts: Iterable[ObjectCounts]) -> dict[str, Any]:
    """The scores of all the objects together. Without an object, there are only the counts."""
    objects, best_iou, matches, matched_iou, false = map(sum, zip(*counts, strict=True))
    totals = {"scored_objects": objects, "matched_objects": matches, "false_segments": false}
    if not objects:
        return totals
    both = objects + matches + false  # 2 TP + FP + FN
    return {
        "object_iou": best_iou / objects,
        "object_precision": matches / max(matches + false, 1),
        "object_recall": matches / objects,
        "object_f1": 2 * matches / both,
        "pq": 2 * matched_iou / both,
        **totals,
    }


def _one_to_one(table: Overlap, iou: np.ndarray, eligible: np.ndarray) -> list[int]:
    """The rows that are matches, from the highest IoU down. Above 0.5, no two rows compete."""
    rows, segments, objects = [], set(), set()
    for row in np.flatnonzero(eligible)[np.argsort(-iou[eligible], kind="stable")]:
        if table.segment[row] not in segments and table.object[row] not in objects:
            rows.append(row)
            segments.add(table.segment[row])
            objects.add(table.object[row])
    return rows
