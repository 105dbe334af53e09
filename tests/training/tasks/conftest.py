import pytest

import regiongraph as rg
from tests.helpers import blotchy, mark_pairs, put


@pytest.fixture(scope="module")
def fields(tmp_path_factory):
    """A dataset on which colour distance fails, with the training borders also in `pairs`."""
    root = tmp_path_factory.mktemp("fields")
    (root / "pairs").mkdir()
    for seed, split in enumerate(["train"] * 4 + ["val"] * 2):
        image, labels = blotchy(seed)
        put(root / split / "images" / f"{seed}.png", image)
        put(root / split / "masks" / f"{seed}.png", labels)
        mark_pairs(image, labels, root / "pairs" / f"{seed}.geojson")
    tree = rg.merge(rg.build(image), "mean_distance")
    assert rg.metrics.levels(tree, labels).table["f"].max() < 0.8
    return root
