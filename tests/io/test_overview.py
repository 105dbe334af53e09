import numpy as np
import pytest
import rasterio
from rasterio.enums import Resampling

import regiongraph as rg
from regiongraph.io.overview import read_overview
from tests.helpers import UTM, write_tiff

BLOCKS = np.random.default_rng(0).integers(1, 250, (6, 10, 5)).astype(np.uint8)
PIXELS = BLOCKS.repeat(8, 0).repeat(8, 1)


def test_a_files_own_overviews_are_used(tmp_path):
    path = write_tiff(tmp_path / "a.tif", PIXELS, nodata=int(BLOCKS[0, 0, 0]))
    with rasterio.open(path, "r+") as file:
        file.build_overviews([8], Resampling.nearest)
        file.write(np.zeros_like(PIXELS).transpose(2, 0, 1))  # which leaves them as they are
    found = read_overview(path, 10, bands=[5, 1, 2, 3])
    assert np.array_equal(found.pixels, BLOCKS[..., [4, 0, 1]])
    assert found.transform == UTM["transform"] @ rasterio.Affine.scale(8)


@pytest.mark.parametrize("kind", ["array", "file", "stack"])
def test_any_source_gives_its_values_and_its_nodata(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("regiongraph.io.overview._STRIP", 7 * 80)
    blocks = BLOCKS[..., :3].copy()
    blocks[2, 3] = 0
    source = pixels = blocks.repeat(8, 0).repeat(8, 1)
    if kind == "file":
        source = write_tiff(tmp_path / "a.tif", pixels)
    elif kind == "stack":
        source = [write_tiff(tmp_path / f"{i}.tif", pixels[..., i]) for i in range(3)]
    found = read_overview(source, 10, nodata=0)
    assert np.array_equal(found.pixels, blocks) and np.array_equal(found.valid, blocks[..., 0] > 0)
    assert np.array_equal(read_overview(source, 99, nodata="off").pixels, rg.read(pixels).pixels)
