import numpy as np
import pytest

import regiongraph as rg
from regiongraph.datasets import ToRegionGraph

RAMP = np.linspace(0, 1, 400).reshape(20, 20)


@pytest.mark.parametrize(
    "pixels",
    [
        RAMP * 255,
        (RAMP * 3000).astype(np.float32),
        RAMP * -30,
        (RAMP == 1) * 255.0,
        np.where(RAMP < 0.5, np.nan, RAMP * 255),
        (RAMP * 1e6).astype(np.int32),
        (RAMP * 255).astype(np.uint16),
    ],
)
def test_a_default_that_is_plainly_wrong(pixels):
    with pytest.warns(UserWarning, match="`scale`"):
        ToRegionGraph()(pixels)
    ToRegionGraph(scale=1)(pixels)


@pytest.mark.parametrize(
    "pixels",
    [
        RAMP * 6 - 3,
        np.where(RAMP == 1, 30, RAMP),
        (RAMP * 65535).astype(np.uint16),
        (RAMP * 255).astype(np.int64),
        rg.read(np.where(RAMP < 0.5, -9999, RAMP), nodata=-9999),
    ],
)
def test_a_default_that_may_be_right(pixels):
    ToRegionGraph()(pixels)
