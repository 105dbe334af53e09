"""Learning curves, as a table and a picture."""

from pathlib import Path
from typing import Any

from ..utils.atomic import atomic

_SCORES = {
    "mdednet": "average precision of boundaries",
    "object-net": "minus the loss",
    "iou-scorer": "object IoU",
    "classifier": "mean IoU",
    "node-gat": "mean IoU",
}


def write_curves(rows: list[dict[str, Any]], table_path: Path, picture_path: Path) -> None:
    import pandas
    from matplotlib.figure import Figure

    table = pandas.DataFrame(rows)
    with atomic(table_path) as scratch:
        table.to_csv(scratch, index=False, float_format="%.6g")
    parts = table.groupby("part", sort=False)
    figure = Figure(figsize=(9, 3.2 * len(parts)), layout="constrained")
    for (left, right), (name, part) in zip(
        figure.subplots(len(parts), 2, squeeze=False), parts, strict=True
    ):
        left.plot(part["step"], part["loss"], ".-")
        left.set(title=f"{name}: training", xlabel="step", ylabel="loss")
        best = part.loc[part["score"][::-1].idxmax()]
        right.plot(part["step"], part["score"], ".-")
        right.plot(best["step"], best["score"], "o", label=f"kept: {best['score']:.3f}")
        score = _SCORES.get(str(name), "accuracy on pairs" if "accuracy" in part else "F - QR / 8")
        right.set(title=f"{name}: validation", xlabel="step", ylabel=score)
        right.legend()
    with atomic(picture_path) as scratch:
        figure.savefig(scratch, format="png", dpi=120)
