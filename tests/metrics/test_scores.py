from itertools import combinations

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from skimage import metrics as theirs

import regiongraph as rg
from regiongraph.metrics import classes, evaluate, levels, objects
from tests.helpers import noise, random_graph


def test_a_strip_on_paper():
    segments = [[0, 0, 0, 0, 0, 1, 1, 2, 2, 2]]
    reference = [[1, 1, 1, 2, 2, 2, 2, 2, 0, 0]]
    expected = {
        "precision": (3 + 2 + 1) / 8,
        "recall": (3 + 2) / 8,
        "f": 2 * 6 * 5 / (8 * 11),
        "gose": (0 + 5 * 3 / 4) / 8,
        "guse": (2 + 3) / 8,  # the first segment spills 2; the second leaves 3 uncovered
        "te": 35 / 32,
        "ose": (3 / 5 + 1) / 2,
        "use": (1 + 2 / 5) / 2,
        "mi": (3 / 5 + 2 / 5) / 2,
        "qr": (2 / 5 + 3 / 5) / 2,
        "covering": (3 * 3 / 5 + 5 * 2 / 5) / 8,
        "achievable_accuracy": 6 / 8,
        "undersegmentation": (2 + 2) / 8,
        "segments": 3,
        "objects": 2,
    }
    scores = evaluate(segments, reference)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_a_segments_unlabelled_part_counts_for_qr_but_not_for_f():
    scores = evaluate([[5, 5, 5, 5]], [[1, 0, 0, 0]])
    assert (scores["f"], scores["covering"], scores["qr"]) == (1, 1, 0.75)


@given(st.integers(0, 10**6))
def test_the_rand_index_by_pairs_and_the_variation_by_scikit_image(seed):
    segments, reference = np.random.default_rng(seed).integers(1, 5, (2, 5, 6))
    pairs = combinations(zip(segments.flat, reference.flat, strict=True), 2)
    scores = evaluate(torch.from_numpy(segments), reference)
    assert scores["pri"] == pytest.approx(
        np.mean([(s == t) == (q == r) for (s, q), (t, r) in pairs])
    )
    assert scores["vi"] == pytest.approx(theirs.variation_of_information(reference, segments).sum())


def test_a_perfect_result_whatever_its_ids():
    reference = np.random.default_rng(0).integers(1, 9, (20, 20))
    scores = evaluate(2**60 - reference, reference, image=reference)
    zeros = {"gose", "guse", "te", "qr", "vi", "undersegmentation"}
    zeros |= {"adapted_rand_error", "vi_split", "vi_merge", "false_segments"}
    counts = dict.fromkeys(["segments", "objects", "scored_objects", "matched_objects"], 8)
    expected = {name: float(name not in zeros) for name in scores}
    assert scores == pytest.approx({**expected, **counts, "psnr": np.inf})


def test_boundaries():
    column = np.tile(np.arange(20), (6, 1))
    segments, reference = np.digitize(column, [7, 15]), 1 + (column >= 5)

    def found(*arguments, **options):
        scores = evaluate(*arguments, **options)
        return scores["boundary_precision"], scores["boundary_recall"]

    assert found(segments, reference) == (0.5, 1)
    assert found(segments, reference, tolerance=1.9) == (0, 0)
    assert found(segments, [reference, 1 + (column >= 15), 1 + (column >= 11)]) == (1, 2 / 3)
    assert found(segments, 1 * (column < 7)) == (1, 1)  # nobody knows about the second border


def test_uniformity_and_psnr():
    image = noise(0).astype(np.uint8)
    graph = rg.merge(rg.build(image, "pixels"), regions=20).cut()
    painted = graph.mean[graph.labels].numpy()
    scores = evaluate(graph, graph, image=image)
    assert scores["psnr"] == pytest.approx(
        theirs.peak_signal_noise_ratio(image / 1, painted, data_range=255)
    )
    assert evaluate([[0, 0]], [[1, 1]], image=[[2, 6]])["uniformity"] == 1 - 2 * 4 / 16


def test_what_no_segment_covers_is_missed():
    segments = np.ma.masked_equal([[1, 1, 1, 0, 0, 0]], 0)
    with pytest.warns(UserWarning, match="50% of the labelled area"):
        scores = evaluate(segments, [[1, 1, 1, 1, 2, 2]])
        each = objects(segments, [[1, 1, 1, 1, 2, 2]])
    assert (scores["precision"], scores["recall"], scores["qr"]) == (1, 0.5, (1 / 4 + 1) / 2)
    assert each["segment"].isna().tolist() == [False, True]


def test_classes():
    predicted = np.ma.masked_equal([[1, 1, 2, 2, 3, 9, 1]], 9)
    scores = classes(predicted, [[1, 1, 1, 2, 2, 2, 0]])
    assert scores.pop("classes") == {
        "1": dict(f1=4 / 5, iou=2 / 3, pixels=3, users_accuracy=1, producers_accuracy=2 / 3),
        "2": dict(f1=2 / 5, iou=1 / 4, pixels=3, users_accuracy=1 / 2, producers_accuracy=1 / 3),
    }
    assert scores.pop("kappa") == pytest.approx((1 / 2 - 1 / 3) / (1 - 1 / 3))
    assert scores.pop("confusion") == {
        "1": {"1": 2, "2": 1, "3": 0, "none": 0},
        "2": {"1": 0, "2": 1, "3": 1, "none": 1},
    }
    assert scores == pytest.approx({"accuracy": 0.5, "f1": 0.6, "iou": 11 / 24})
    assert classes([[0, 1]], [[0, 0]], ignore=255)["accuracy"] == 0.5


@pytest.mark.filterwarnings("ignore:.*labelled area")
@pytest.mark.parametrize("criterion", ["ward", "single_linkage"])
@pytest.mark.parametrize("seed", range(4))
def test_every_level_in_one_pass_is_each_cut_scored_alone(seed, criterion):
    tree = rg.merge(random_graph(seed)[1], criterion)
    random = np.random.default_rng(seed)
    references = [random.integers(0, 6, (4, 4)).repeat(3, 0).repeat(3, 1) for _ in range(2)]
    table = levels(tree, references).table
    assert len(table) == len(tree) + 1
    assert table["cost"].tolist()[1:] == tree.costs.cummax(0).values.tolist()
    for regions, row in table.drop(columns="cost").iterrows():
        alone = evaluate(tree.cut(regions=regions), references)
        assert row.to_dict() == pytest.approx({name: alone[name] for name in row.index})


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: evaluate([[1, 2]], [[0, 0]]), "0, which means unlabelled"),
        (lambda: evaluate([[1, 2]], [[1], [2]]), "is 1x2 .* but the result is 2x1"),
        (lambda: evaluate([[1.5, 2]], [[1, 2]]), "whole numbers"),
        (lambda: evaluate(noise(0, (200, 200, 3)).astype("u1"), [[1]]), "looks like a picture"),
        (lambda: evaluate([[1]], [[1]], ignore="#FFFFFF"), "numbers, not colours"),
        (lambda: evaluate([[1]], [[1]], tolerance=-1), "tolerance"),
        (lambda: evaluate(rg.merge(rg.build(noise(0))), [[1]]), "many levels"),
        (lambda: levels(rg.build(noise(0)), [[1]]), "only a hierarchy"),
        (lambda: levels(rg.merge(rg.build([[1]])), [[1]]).best("psnr"), "choose from"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()
