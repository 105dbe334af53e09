"""`object_size`, whole and in tiles."""

import numpy as np
import pytest

import regiongraph as rg


def blocks(side):
    return np.arange((160 // side) ** 2).reshape(160 // side, -1).repeat(side, 0).repeat(side, 1)


def nested():
    """Squares of 10 pixels inside squares of 40."""
    random = np.random.default_rng(0)
    large, small = (random.normal(0, std, (256, 3)) for std in (30, 6))
    return large[blocks(40)] + small[blocks(10)] + random.normal(0, 1, (160, 160, 3))


IMAGE = nested()
TILES = dict(tile=96, workers=0)


def iou(labels, side):
    return rg.metrics.evaluate(labels, blocks(side) + 1)["object_iou"]


@pytest.mark.parametrize("side", [10, 40])
def test_the_width_chooses_between_two_kinds_of_object(side, tiled, tmp_path):
    whole = rg.segment(IMAGE, object_size=side)
    assert iou(whole, side) > 0.75
    assert iou(tiled(IMAGE, tile=96, object_size=side), side) > 0.75
    rg.segment(IMAGE, tmp_path / "a.rag", regions=3)
    again = rg.segment(tmp_path / "a.rag", tmp_path / "b.rag", object_size=side)
    assert again.num_nodes == rg.segment(tmp_path / "b.rag").num_nodes == whole.num_nodes


@pytest.fixture(params=[{}, TILES], ids=["whole", "tiled"])
def regions(request, tmp_path):
    def run(**options):
        result = rg.segment(IMAGE, tmp_path / "a.tif", overwrite=True, **request.param, **options)
        return result["regions"][0] if request.param else result.num_nodes

    return run


def test_a_criterion_with_such_a_parameter_receives_it(regions):
    seen = []

    @rg.method
    def own(graph, object_size=None):
        seen.append(object_size)
        return dict(criterion="mean_distance", default_threshold=np.inf)

    assert regions(criterion=own, object_size=10) == 1
    assert regions(criterion=own, object_size=10, threshold=5) > 1
    assert set(seen) == {10}
    with pytest.raises(ValueError, match="once"):
        regions(criterion=own, object_size=10, param=dict(object_size=10))


def test_it_replaces_a_default_threshold(regions):
    @rg.method
    def own(graph):
        return dict(criterion="ward", default_threshold=np.inf)

    assert regions(criterion=own, object_size=10) == regions(criterion="ward", object_size=10) > 50


def test_it_stays_with_a_criterion_that_takes_any_parameter(tiled):
    @rg.method
    def own(graph, **parameters):
        return dict(criterion="mean_distance", threshold=parameters["object_size"])

    assert len(np.unique(tiled(IMAGE, own, tile=96, object_size=1e6))) == 1


@pytest.mark.parametrize(
    "options, message",
    [
        (dict(threshold=1), "cannot be combined"),
        (dict(criterion="multiresolution", param=dict(scale=20)), "own stopping rule"),
        (dict(object_size=0), "1 or more"),
        (dict(object_size=np.nan), "1 or more"),
        (dict(object_size="9"), "a length such as 2m"),
    ],
)
def test_mistakes(regions, options, message):
    with pytest.raises(ValueError, match=message):
        regions(**{"object_size": 10, **options})
