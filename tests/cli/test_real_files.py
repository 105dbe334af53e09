"""From real files to polygons, against GDAL's own reading of them."""

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.features
import shapely
from rasterio.transform import GCPTransformer

import regiongraph as rg
from tests.helpers import gdal_says, labels

pytestmark = pytest.mark.filterwarnings("always", "ignore::rasterio.errors.NotGeoreferencedWarning")

AERIAL = [
    f"201404_13SED190110_201404_0x1500m_CL_1_{k}.tif"
    for k in ("alpha", "extmask", "mask", "nodata")
]
AWKWARD = """
    2d_test.tif all-nodata.tif bogota.jp2 bogota_gml.jp2 bw_sample.jpg CB_TM432.jp2 cint16.tif
    cog_gcps_ovr.tif cog_scale.tif cogeo.tif elggll.bil float_nan.tif inverted_lat.tif
    naip_nir_tagged_alpha.tif paletted.tif RGBA.uint16.tif rotated.tif small_world.img
    uint16_holding_8bit_nodata255.tif utm.tif world_1bit.tif
"""
FILES = [f"awkward/{name}" for name in (*AERIAL, *AWKWARD.split())]
FILES += [f"multispectral/{name}.tif" for name in ("naip", "rotterdam", "sentinel2", "zurich")]
NOTES = {"rotterdam": "--nodata 0", "bogota_gml": "swapped", "cog_scale": "all but ignored"}
NOTES |= dict.fromkeys(["all-nodata", "inverted_lat"], "no valid pixel")


@pytest.mark.parametrize("name", FILES)
def test_area_position_and_values(command, data, name):
    path = data / name
    _, notes = command(f"segment '{path}' --regions 30 --criterion ward -o a.gpkg -o a.tif")
    notes = [note for note in notes if "not 30" not in note]
    assert [NOTES[path.stem] in note for note in notes] == [True] * (path.stem in NOTES)
    frame, raster = geopandas.read_file("a.gpkg"), labels("a.tif")
    with rasterio.open(path) as file:
        # GDAL judges a complex pixel by its real part alone.
        valid = file.read(1) != 0 if "cint16" in name else file.dataset_mask() > 0
        first = np.abs(file.read(1)) if "cint16" in name else file.read(1)
        first = first * np.float64(file.scales[0]) + file.offsets[0]
        if file.colorinterp[0].name == "palette":
            first = np.array([colour[0] for colour in file.colormap(1).values()])[file.read(1)]
        points, crs, transform = file.gcps[0], file.gcps[1] or file.crs, file.transform
    assert ((raster > 0) == valid).all()
    assert (frame["area"].sum(), frame.is_valid.all()) == (valid.sum(), True)
    assert frame.crs == crs
    assert (frame["area"] * frame.iloc[:, 2]).sum() == pytest.approx(first[valid].sum())
    rows, columns = np.argwhere(valid)[:: valid.sum() // 2000 + 1].T
    if points:
        with GCPTransformer(points) as transformer:
            x, y = transformer.xy(rows, columns)
    else:
        x, y = transform @ (columns + 0.5, rows + 0.5)
        area = shapely.area(frame.geometry.values).sum()
        assert area == pytest.approx(valid.sum() * abs(transform.determinant))
    assert shapely.contains_xy(frame.geometry.values[raster[rows, columns] - 1], x, y).all()
    assert f"Feature Count: {len(frame)}" in gdal_says("ogrinfo", "-so", "-al", "a.gpkg")


def test_the_collar_of_rotterdam(command, data):
    _, notes = command(
        f"segment '{data}/multispectral/rotterdam.tif' --nodata 0 --regions 50 -o a.tif"
    )
    assert (notes, round((labels("a.tif") == 0).mean(), 2)) == ([], 0.32)


def test_near_infrared_tagged_as_alpha(data):
    assert rg.read(data / "awkward" / "naip_nir_tagged_alpha.tif").pixels[..., 3].max() == 218
    assert rg.read(data / "awkward" / "RGBA.uint16.tif").pixels.shape[-1] == 3


def test_landsat_as_a_stack(command, data):
    folder = data / "multispectral" / "landsat5"
    command(f"segment '{folder}' --stack --bands B4,B3 --regions 1 -o a.gpkg")
    frame = geopandas.read_file("a.gpkg")
    with rasterio.open(folder / "LT52240631988227CUB02_B4.TIF") as file:
        assert frame.total_bounds.tolist() == list(file.bounds)
        assert frame["mean_B4"][0] == pytest.approx(file.read(1).mean())


def test_salinas_with_204_bands(command, data):
    stem = data / "multispectral" / "SalinasA"
    command(f"segment '{stem}_corrected.mat' --regions 12 -o a.gpkg -o a.tif")
    assert "std_204" in geopandas.read_file("a.gpkg")
    assert rg.metrics.evaluate("a.tif", f"{stem}_gt.mat")["precision"] > 0.9
