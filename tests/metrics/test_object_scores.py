"""The scores that count objects, and those of connectomics."""

import numpy as np
import pytest
from skimage import metrics as theirs

import regiongraph as rg
from regiongraph.metrics import evaluate, levels
from tests.helpers import write_tiff

pytestmark = pytest.mark.filterwarnings("ignore:.*labelled area")
COUNTS = "scored_objects", "matched_objects", "false_segments"


def strip(text):
    """Each character is 10 pixels, and a dot has no segment."""
    ids = [-1 if letter == "." else int(letter) for letter in text]
    return np.ma.masked_equal(np.tile(np.int16(ids), (10, 1)), -1)


def counts(scores):
    return tuple(scores[name] for name in COUNTS)


def test_a_strip_on_paper():
    reference = strip("1111222222330000")  # the third object is too small
    segments = strip("1111122334556666")
    unknown, known = (evaluate(segments, reference, background=b) for b in (False, True))
    assert counts(unknown) == (2, 1, 3) and counts(known) == (2, 1, 4)
    assert unknown["object_iou"] == known["object_iou"] == pytest.approx((4 / 5 + 2 / 6) / 2)
    names = "object_precision", "object_recall", "object_f1", "pq"
    assert [unknown[name] for name in names] == pytest.approx([1 / 4, 1 / 2, 1 / 3, 0.8 / 3])
    assert [known[name] for name in names] == pytest.approx([1 / 5, 1 / 2, 2 / 7, 1.6 / 7])
    assert counts(evaluate(segments, reference, match_iou=0.3)) == (2, 2, 2)


def test_two_halves_are_one_match():
    assert counts(evaluate(strip("1122"), strip("1111"))) == (1, 1, 1)
    assert counts(evaluate(strip("111111"), strip("111222"))) == (2, 1, 0)


@pytest.mark.parametrize("background", [False, True])
def test_a_dropped_object_is_missed(background):
    one = evaluate(strip("111..."), strip("111222"), background=background)
    assert (one["object_iou"], one["object_recall"], one["object_precision"]) == (0.5, 0.5, 1)
    assert one["adapted_rand_error"] == pytest.approx(1 / 3)
    none = evaluate(strip("......"), strip("111222"), background=background)
    assert counts(none) == (2, 0, 0) and np.isfinite(list(none.values())).all()
    assert (none["object_iou"], none["pq"], none["f"], none["adapted_rand_error"]) == (0, 0, 0, 1)
    assert (none["vi_split"], none["vi_merge"]) == pytest.approx((0, 1))


def test_small_objects_alone_give_only_counts():
    scores = evaluate(strip("12"), strip("12"))
    assert counts(scores) == (0, 0, 0) and "object_iou" not in scores


def test_a_folder_pools_its_objects(tmp_path):
    pairs = {"a": ("111222333", "111222333"), "b": ("111111", "111100"), "c": ("111222", "000000")}
    for side, folder in enumerate(["found", "truth"]):
        (tmp_path / folder).mkdir()
        for name, pair in pairs.items():
            write_tiff(tmp_path / folder / f"{name}.tif", strip(pair[side]).data)
    scores = evaluate(tmp_path / "found", tmp_path / "truth", background=True)
    assert scores["object_iou"] == pytest.approx((3 + 4 / 6) / 4)
    assert counts(scores) == (4, 4, 2) and counts(scores["files"]["c"]) == (0, 0, 2)
    assert scores["qr"] == pytest.approx((0 + 2 / 6) / 2)


def test_object_iou_at_every_level():
    segments, reference = blocks(0)
    tree = rg.merge(rg.build(segments), "ward")
    references = [reference, reference // 3, np.arange(576).reshape(24, 24)]
    for regions, value in levels(tree, references).table["object_iou"][::4].items():
        assert value == pytest.approx(evaluate(tree.cut(regions=regions), references)["object_iou"])
    with pytest.raises(ValueError, match="no object has 30"):
        levels(tree, references[2]).best("object_iou")


def blocks(seed):
    random = np.random.default_rng(seed)
    reference = random.integers(0, 14, (6, 6)).repeat(4, 0).repeat(4, 1)
    segments = np.roll(reference, 1, axis=1)
    return np.where(random.random(segments.shape) < 0.15, segments // 2 + 14, segments), reference


@pytest.mark.parametrize("seed", range(5))
def test_against_masks_compared_one_by_one(seed):
    segments, reference = blocks(seed)
    found = [segments == i for i in np.unique(segments) if i != 3]
    true = [mask for i in range(1, 14) if (mask := reference == i).sum() >= 30]
    iou = np.array([[(s & r).sum() / (s | r).sum() for s in found] for r in true])
    small = (reference > 0) & ~np.any(true, axis=0)
    false = (iou.max(0) < 0.55) & np.array([small[s].mean() <= 0.5 for s in found])
    hits = iou[iou >= 0.55]
    scores = evaluate(np.ma.masked_equal(segments, 3), reference, match_iou=0.55, background=True)
    assert counts(scores) == (len(true), len(hits), false.sum()) and len(hits)
    assert scores["object_iou"] == pytest.approx(iou.max(1).mean())
    missed = len(true) - len(hits)
    assert scores["pq"] == pytest.approx(hits.sum() / (len(hits) + (false.sum() + missed) / 2))


@pytest.mark.parametrize("seed", range(5))
def test_against_scikit_image(seed):
    segments, reference = blocks(seed)
    scores = evaluate(segments, reference)
    error = theirs.adapted_rand_error(reference, segments)[0]
    assert scores["adapted_rand_error"] == pytest.approx(error)
    parts = theirs.variation_of_information(reference[reference > 0], segments[reference > 0])
    assert [scores["vi_split"], scores["vi_merge"]] == pytest.approx(parts)
    assert scores["vi"] == pytest.approx(parts.sum())
