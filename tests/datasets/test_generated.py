import numpy as np
import pytest

from regiongraph.datasets.generated import scenes, shapes


def test_a_seed_gives_one_scene():
    (a, ids), (b, same), (c, _) = (scenes.generated_scene(seed, 64) for seed in (1, 1, 2))
    assert np.array_equal(a, b) and np.array_equal(ids, same) and not np.array_equal(a, c)


@pytest.mark.parametrize("kind", ["mosaic", "tissue", "domes", "things", "leaves"])
def test_outlines_of_the_labels_lie_on_edges_of_the_image(kind):
    ratios = []
    for seed in range(6):
        pixels, ids = getattr(scenes, kind)(np.random.default_rng(seed), 128, 30)
        assert np.isfinite(pixels).all() and len(np.unique(ids)) > 2
        step, differ = np.abs(pixels[2:] - pixels[:-2]).mean(axis=-1), ids[2:] != ids[:-2]
        ratios.append(step[differ].mean() / step[~differ].mean())
    assert np.median(ratios) > 1.3


def test_the_higher_solid_hides_the_lower_and_casts_a_shadow():
    at = np.indices((9, 9), np.float32)
    discs = np.array([[2, 2, 1.5], [3, 3, 1.5]])
    ids, height, _ = shapes.solids(at, discs, square=1.0, base=np.array([3.0, 1.0]), rise=0.0)
    assert np.bincount(ids.ravel()).tolist() == [67, 9, 5]
    assert shapes.shadows(height, 0.0, 1.0)[:, 1].tolist() == [0, 0, 0, 0, 2, 1, 0, 0, 0]
