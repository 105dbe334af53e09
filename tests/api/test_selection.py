"""`min_confidence` and `objects_only`, with a user's method that gives the scores."""

import numpy as np
import pandas
import pytest

import regiongraph as rg
from tests.helpers import labels, same_partition

IMAGE = np.kron([[10, 90, 50], [70, 30, 80]], np.ones((10, 10)))


@rg.method
def bright(graph):
    share = graph.mean[:, 0] / 100
    scores = dict(confidence=share, objectness=1 - share)
    return dict(criterion="mean_distance", default_threshold=1, **scores)


@pytest.mark.parametrize("tiles", [{}, dict(tile=8, workers=0)])
@pytest.mark.parametrize(
    "options, kept",
    [
        ({}, [10, 30, 50, 70, 80, 90]),
        (dict(min_confidence=0.6), [70, 80, 90]),
        (dict(objects_only=True), [10, 30, 50]),
        (dict(min_confidence=0.2, objects_only=True, min_area=5), [30, 50]),
    ],
)
def test_the_regions_that_are_kept(tmp_path, tiles, options, kept):
    paths = [tmp_path / name for name in ("a.tif", "a.csv", "a.gpkg", "a.png")]
    rg.segment(IMAGE, paths, criterion=bright, superpixels="pixels", **options, **tiles)
    table, written = pandas.read_csv(paths[1]), labels(paths[0])
    assert sorted(100 * table["confidence"]) == pytest.approx(kept)
    assert same_partition(written, IMAGE * np.isin(IMAGE, kept))
    assert [IMAGE[written == i].mean() for i in table["region"]] == pytest.approx(table["mean_1"])


@pytest.mark.parametrize("tiles", [{}, dict(tile=8, workers=0)])
@pytest.mark.parametrize(
    "options, message",
    [
        (dict(min_confidence=0.5), "needs a criterion that gives a confidence"),
        (dict(objects_only=True), "tells objects from background"),
        (dict(min_confidence=40), "from 0 to 1"),
        (dict(criterion=bright, objects_only=True, threshold=[1, 2]), "apply to one level"),
    ],
)
def test_mistakes(tmp_path, tiles, options, message):
    with pytest.raises(ValueError, match=message):
        rg.segment(IMAGE, tmp_path / "a.tif", **options, **tiles)
    assert not (tmp_path / "a.tif").exists()


@pytest.mark.parametrize("tiles", [{}, dict(tile=8, workers=0)])
def test_dropping_all_says_so(tmp_path, tiles):
    with pytest.warns(UserWarning, match="every region of the image was dropped"):
        rg.segment(IMAGE, tmp_path / "a.gpkg", criterion=bright, min_confidence=1, **tiles)


def test_a_users_own_names_go_first(tmp_path):
    def cost(a, b, edge, min_confidence=0.0):
        return min_confidence * (a.mean - b.mean).abs().sum(dim=-1)

    options = dict(threshold=1, superpixels="pixels", workers=0, min_confidence=1)
    assert rg.segment_tiled(IMAGE, tmp_path / "a.tif", cost, **options)["regions"] == [6]
    graph = rg.build(IMAGE, "pixels").with_feature("confidence", -IMAGE)
    with pytest.warns(UserWarning, match="its own 'confidence'"):
        assert rg.merge(graph, bright).cut().confidence.max() == -10
