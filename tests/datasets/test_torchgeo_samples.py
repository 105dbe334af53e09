from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import torch
from affine import Affine

from regiongraph.datasets import ToRegionGraph
from tests.helpers import write_tiff

LEFT, TOP, CRS = 612345.678, 5412345.678, pyproj.CRS(32632)
TIME = slice(datetime(2020, 1, 1), datetime(2021, 1, 1))
to_graph = ToRegionGraph("pixels")


def sample(version, step=0.3, left=LEFT, top=TOP, shape=(8, 12)):
    """Of 8x12 pixels, with the types that TorchGeo gives."""
    right, bottom, image = left + 12 * step, top - 8 * step, {"image": torch.rand(2, *shape)}
    if version == "0.7":
        box = SimpleNamespace(minx=left, maxx=right, miny=bottom, maxy=top, mint=0, maxt=1)
        return image | {"crs": CRS, "bounds": box}
    if version.startswith("0.8"):
        own = step if "steps" in version else None
        bounds = slice(left, right, own), slice(bottom, top, own), TIME
        return image | {"crs": CRS, "bounds": bounds}
    bounds = [left, right, step, bottom, top, step, -9223372036.854776, 9223372036.854776, 1]
    place = {
        "bounds": torch.tensor(bounds, dtype=torch.float32 if "32" in version else torch.float64),
        "transform": torch.tensor([step, 0, left, 0, -step, top, 0, 0, 1]),
    }
    return image | {key: one.repeat(2 if "&" in version else 1) for key, one in place.items()}


def assert_at(graph, step=0.3, left=LEFT, top=TOP):
    assert graph.transform[:6] == pytest.approx((step, 0, left, 0, -step, top), rel=0, abs=1e-8)


@pytest.mark.parametrize("version", ["0.7", "0.8", "0.8 steps", "0.10", "0.10 &"])
def test_the_exact_place(version):
    assert_at(graph := to_graph(sample(version)))
    assert graph.crs is None if "0.10" in version else graph.crs.to_epsg() == 32632


def test_a_place_in_float32():
    with pytest.warns(UserWarning, match="up to 0.25 map units.*`bounds`"):
        assert_at(to_graph(sample("0.10 float32")), left=612345.6875, top=5412345.5)
    to_graph(sample("0.10 float32", step=10))
    assert_at(to_graph(sample("0.10 float32", 1, 612345, 5412345)), 1, 612345, 5412345)
    graph = to_graph(sample("0.10 float32") | {"bounds": sample("0.8")["bounds"], "crs": CRS})
    assert_at(graph)
    assert graph.crs.to_epsg() == 32632


@pytest.mark.parametrize("version", ["0.7", "0.8", "0.8 steps", "0.10"])
def test_a_resized_or_cropped_image(version):
    with pytest.warns(UserWarning, match="wrong after a crop.*`transform`"):
        to_graph(cropped := sample(version, shape=(8, 8)))
    assert_at(to_graph(cropped | {"transform": Affine(0.3, 0, LEFT, 0, -0.3, TOP)}))
    if version in ("0.7", "0.8"):
        assert_at(to_graph(sample(version, shape=(4, 6))), step=0.6)
    else:
        with pytest.warns(UserWarning, match="right after a resize"):
            assert_at(to_graph(sample(version, shape=(4, 6))), step=0.6)


@pytest.mark.parametrize("bounds", [slice(None), (slice(LEFT, None), slice(0, 1))])
def test_open_bounds(bounds):
    with pytest.warns(UserWarning, match="open end"):
        assert to_graph(sample("0.8") | {"bounds": bounds}).crs is None


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::PendingDeprecationWarning")
def test_torchgeo_itself(tmp_path):
    pytest.importorskip("torchgeo")
    from torchgeo.datasets import RasterDataset
    from torchgeo.samplers import GridGeoSampler

    pixels = np.indices((48, 64), np.float32).transpose(1, 2, 0) / 64
    place = Affine(0.3, 0, LEFT, 0, -0.3, TOP)
    write_tiff(tmp_path / "a.tif", pixels, crs="EPSG:32632", transform=place)
    dataset = RasterDataset(tmp_path)
    assert_at(to_graph(dataset[dataset.bounds]))
    for index in list(GridGeoSampler(dataset, 16, 16))[:3]:  # later ones can overhang the raster
        graph = to_graph(dataset[index] | {"bounds": index, "crs": dataset.crs})
        row, column = (graph.mean[0] * 64).tolist()
        assert_at(graph, left=LEFT + 0.3 * column, top=TOP - 0.3 * row)
        assert graph.crs.to_epsg() == 32632
