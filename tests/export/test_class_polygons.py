from itertools import product

import numpy as np
import shapely
from hypothesis import given
from hypothesis import strategies as st
from skimage.measure import label

from regiongraph.export.class_polygons import ClassMap
from regiongraph.export.style import OutlineStyle
from regiongraph.image.georeference import Window


@given(st.integers(0, 999), st.integers(1, 7), st.integers(1, 3), st.sampled_from([0, 1.5]))
def test_blocks_of_any_size_give_one_valid_coverage(seed, side, grain, simplify):
    classes = np.random.default_rng(seed).integers(-1, 3, (5, 6)).repeat(grain, 0).repeat(grain, 1)
    patches, corners = ClassMap(classes.shape), (range(0, size, side) for size in classes.shape)
    for row, column in product(*corners):
        part = classes[row : row + side, column : column + side]
        patches.add(Window(column, row, *part.shape[::-1]), part, np.ones(part.shape))
    shapes, kinds, _, area = patches.polygons(OutlineStyle(simplify))
    assert len(shapes) == label(classes, background=-1, connectivity=1).max()
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    assert shapely.area(shapes).sum() == area.sum() == (classes >= 0).sum()
    for shape, kind in zip(shapes, kinds, strict=True) if not simplify else ():
        inside = shapely.contains_xy(shape, *np.indices(classes.shape)[::-1] + 0.5)
        assert set(classes[inside]) == {kind}


def test_polygons_are_numbered_by_block_and_then_by_class():
    classes, whole = np.array([[2, 1, 1, 0]]), ClassMap((1, 4))
    for column in (0, 2):
        whole.add(Window(column, 0, 2, 1), classes[:, column : column + 2], [[0.5, 1]])
    shapes, kinds, confidence, area = whole.polygons(OutlineStyle())
    assert shapely.bounds(shapes)[:, 0].tolist() == [1, 0, 3]
    assert (kinds.tolist(), confidence.tolist()) == ([1, 2, 0], [0.75, 0.5, 1])
    assert area.tolist() == [2, 1, 1]
