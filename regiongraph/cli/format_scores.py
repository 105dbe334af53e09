"""Scores as text and as JSON."""

import json
import math
from typing import Any

from .console import one_line

_MAIN = ("f", "qr", "covering", "object_iou", "f1", "iou", "pixels")  # in a file's or class's row
_ACCURACIES = ("users_accuracy", "producers_accuracy")


def as_json(scores: dict[str, Any]) -> str:
    return json.dumps(_finite(scores), indent=2)


def as_text(scores: dict[str, Any]) -> str:
    lines = _rows({**scores.get("files", {}), **scores.get("classes", {})})
    lines += _confusion(scores["confusion"]) if "confusion" in scores else []
    lines += [f"{key:<20} {_shown(v)}" for key, v in scores.items() if not isinstance(v, dict)]
    return "\n".join(map(one_line, lines))


def by_scale(scores: dict[str, dict[str, Any]]) -> str:
    """The first scale in full, then a line for each."""
    rows = _rows({f"scale {scale}": one for scale, one in scores.items()}, "accuracy")
    first = as_text(next(iter(scores.values())))
    return "\n".join([first, "", *rows[:-1]]) if len(scores) > 1 else first


def of_samples(report: dict[str, Any]) -> str:
    """The report of `classify`."""
    table = [["class", "samples", "pixels", "user's", "producer's"]]
    for name, counts in report["samples"].items():
        scores = report["classes"].get(name, dict.fromkeys(_ACCURACIES, "-"))
        table.append([name, *map(str, counts.values()), *(_shown(scores[k]) for k in _ACCURACIES)])
    lines = ["Accuracy from cross-validation, with each sample in one fold:", ""]
    lines += [*_aligned(table), *_confusion(report["confusion"])]
    lines += [f"{'overall accuracy':<20} {_shown(report['accuracy'])}"]
    return "\n".join(map(one_line, [*lines, f"{'kappa':<20} {_shown(report['kappa'])}"]))


def shares(pixels: dict[str, int]) -> str:
    if not (total := sum(pixels.values())):
        return "no valid pixel (all are nodata or masked)"
    commonest = sorted(filter(pixels.get, pixels), key=pixels.__getitem__, reverse=True)
    listed = [f"{name} {pixels[name] / total:.1%}" for name in commonest[:8]]
    return ", ".join(listed + ["..."] * (len(commonest) > 8))


def _rows(rows: dict[str, dict[str, Any]], *more: str) -> list[str]:
    lines = []
    for name, each in rows.items():
        main = [key for key in (*more, *_MAIN, *_ACCURACIES) if key in each]
        lines.append(f"{name:<20} " + "  ".join(f"{key} {_shown(each[key])}" for key in main))
    return lines and [*lines, ""]


def _confusion(counts: dict[str, dict[str, int]]) -> list[str]:
    table = [["true \\ predicted", *next(iter(counts.values()))]]
    table += [[name, *map(str, row.values())] for name, row in counts.items()]
    return _aligned(table)


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)][1:]
    return [f"{name:<20} " + "  ".join(map(str.rjust, row, widths)) for name, *row in table] + [""]


def _shown(value: float) -> str:
    return f"{value:.4f}" if isinstance(value, float) else str(value)


def _finite(value: Any) -> Any:
    """JSON has no infinity, such as the PSNR of a perfect fit."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    return value if math.isfinite(value) else None
