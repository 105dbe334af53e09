import numpy as np
import pytest
import rasterio
import tifffile
from affine import Affine

from regiongraph.image.georeference import Georeference, Window
from regiongraph.io.writers.rasters import Bands, compress, in_blocks, write_compressed
from tests.helpers import gdal_says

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


@pytest.mark.parametrize("shape", [(1, 1), (128, 256), (300, 200), (33_000, 33_000)])
@pytest.mark.parametrize(("dtype", "count"), [("u1", 1), ("u4", 3), ("u8", 2)])
def test_blocks_that_were_compressed_apart_make_one_geotiff(tmp_path, shape, dtype, count):
    place = Georeference(shape, rasterio.CRS.from_epsg(32632), Affine.scale(2, -2))
    height, width = (min(side, 300) for side in shape)
    pixels = np.random.default_rng(0).integers(
        1, np.iinfo(dtype).max, (height, width, count), dtype
    )
    windows = [Window(0, top, width, min(128, height - top)) for top in range(0, height, 128)]
    parts = [compress(window, pixels[window.slices]) for window in reversed(windows)]
    bands = Bands(pixels.dtype, 0, count, "abc"[:count])
    write_compressed(path := tmp_path / "labels.tif", place, bands, parts)
    with rasterio.open(path) as file:
        assert (file.crs, file.transform, file.nodata) == (place.crs, place.transform, 0)
        assert "".join(file.descriptions) == bands.names
        assert (file.read(window=((0, height), (0, width))).transpose(1, 2, 0) == pixels).all()
    if max(shape) <= 300:
        assert (tifffile.imread(path).reshape(pixels.shape) == pixels).all()
        assert gdal_says("gdalinfo", "-checksum", path).count("Block=128x128") == count
