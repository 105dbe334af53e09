"""Boundary precision and recall."""

import numpy as np
from scipy.ndimage import distance_transform_edt


def boundary_scores(
    segments: np.ndarray, references: list[np.ma.MaskedArray], tolerance: float
) -> dict[str, float]:
    """A boundary pixel is found if the other side has one within `tolerance` pixels.

    Recall adds up over the references, and for precision any of them will do. A segment's
    boundary counts only within the tolerance of labelled pixels.
    """
    drawn = _boundary(segments)
    near_drawn = _near(drawn, tolerance)
    wanted, labelled = np.zeros_like(drawn), np.zeros_like(drawn)
    found = total = 0
    for reference in references:
        hidden = np.ma.getmaskarray(reference)
        boundary = _boundary(np.where(hidden, 0, reference.data)) | _boundary(hidden)
        found, total = found + (boundary & near_drawn).sum(), total + boundary.sum()
        wanted, labelled = wanted | boundary, labelled | ~hidden
    judged = drawn & (_near(labelled, tolerance) | wanted)
    precision = _near(wanted, tolerance)[judged].mean() if judged.any() else 1.0
    return {
        "boundary_precision": float(precision),
        "boundary_recall": float(found / total) if total else 1.0,
    }


def _boundary(ids: np.ndarray) -> np.ndarray:
    """One pixel wide: those that differ from the next to the right or below."""
    out = np.zeros(ids.shape, bool)
    out[:, :-1] = ids[:, :-1] != ids[:, 1:]
    out[:-1] |= ids[:-1] != ids[1:]
    return out


def _near(pixels: np.ndarray, tolerance: float) -> np.ndarray:
    return distance_transform_edt(~pixels) <= tolerance if pixels.any() else pixels
