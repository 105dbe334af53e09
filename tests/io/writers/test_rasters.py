import numpy as np
import pytest
import rasterio
from affine import Affine

from regiongraph.image.georeference import Georeference, Window
from regiongraph.io.writers.rasters import Bands, in_blocks

CLASSIC, BIG = 42, 43  # a TIFF's third byte


@pytest.mark.parametrize(("side", "kind"), [(300, CLASSIC), (33_000, BIG)])
def test_a_raster_that_may_pass_4_gb_is_a_bigtiff(tmp_path, side, kind):
    place, path = Georeference((side, side), transform=Affine.scale(2, -2)), tmp_path / "labels.tif"
    block = np.array([[[1, 2], [3, 2**32 - 1]]], np.uint32)
    with in_blocks(path, place, Bands(np.uint32, 0)) as write:
        write(Window(side - 2, side - 2, 2, 2), block)
    assert path.read_bytes()[2] == kind
    with rasterio.open(path) as file:
        corner = file.read(1, window=((side - 3, side), (side - 3, side)))
    assert corner.tolist() == [[0, 0, 0], [0, 1, 2], [0, 3, 2**32 - 1]]
