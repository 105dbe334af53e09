"""Control points, RPCs, the antimeridian and the poles."""

import json

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.features
import shapely
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.vrt import WarpedVRT

import regiongraph as rg
from regiongraph.image.georeference import Window
from tests.helpers import noise, same_partition, write_tiff

BLOCKS = np.arange(1, 13, dtype=np.uint8).reshape(3, 4).repeat(40, 0).repeat(40, 1)


def curved(west=10.0):
    def point(row, column):
        lon = west + 1e-3 * column + 2e-6 * row**2
        return GroundControlPoint(
            row, column, (lon + 180) % 360 - 180, 50 - 1e-3 * row + 1e-6 * column**2
        )

    points = [point(row, column) for row in (0, 40, 80, 120) for column in (0, 50, 100, 160)]
    return dict(gcps=points, crs="EPSG:4326", transform=None)


def test_polygons_pass_through_the_control_points(tmp_path):
    frame = rg.build(write_tiff(tmp_path / "a.tif", BLOCKS, **curved()), BLOCKS).to_geodataframe()
    corners = [(p.x, p.y) for p in curved()["gcps"] if p.col in (0, 160)]
    assert shapely.distance(frame.union_all().boundary, shapely.points(corners)).max() < 1e-9


def rational():
    terms = np.eye(20)  # 1, longitude, latitude, height, their products, and so on
    rpcs = RPC(
        height_off=0, height_scale=500, lat_off=50, lat_scale=0.06, long_off=10, long_scale=0.08,
        line_off=60, line_scale=60, samp_off=80, samp_scale=80,
        line_num_coeff=list(0.1 * terms[7] - terms[2]), line_den_coeff=list(terms[0]),
        samp_num_coeff=list(terms[1] + 0.1 * terms[8]), samp_den_coeff=list(terms[0]),
    )  # fmt: skip
    return dict(rpcs=rpcs, crs=None, transform=None)


@pytest.mark.filterwarnings("ignore:.*RPCs at height 0")
@pytest.mark.parametrize("place", [curved(), rational()])
def test_polygons_and_labels_lie_where_gdal_warps_the_image(place, tmp_path):
    path = write_tiff(tmp_path / "a.tif", BLOCKS, **place)
    rg.save(rg.build(path, path), tmp_path / "a.rag")
    graph = rg.load(tmp_path / "a.rag")
    rg.write(graph, tmp_path / "labels.tif")
    frame = graph.to_geodataframe()
    assert (frame.crs.to_epsg(), shapely.coverage_is_valid(frame.geometry.values)) == (4326, True)
    for raster in (path, tmp_path / "labels.tif"):
        with (
            rasterio.open(raster) as file,
            WarpedVRT(file, crs="EPSG:4326", tolerance=0.001) as vrt,
        ):
            shapes = zip(frame.geometry, frame["region"], strict=True)
            burnt = rasterio.features.rasterize(shapes, vrt.shape, transform=vrt.transform)
            # GDAL warps by a second fit, from the map to pixels, which is not quite the inverse.
            assert (burnt == vrt.read(1)).mean() > 0.98
    assert (rg.build(path, frame.to_crs(3857)).labels == graph.labels).all()
    part = rg.build(rg.read(path, window=(40, 80, 40, 40)), path).to_geodataframe()
    assert part.geometry[0].hausdorff_distance(frame.geometry[9]) < 1e-5  # a hundredth of a pixel


def test_rpcs_come_with_a_word_on_the_terrain(tmp_path):
    with pytest.warns(UserWarning, match="RPC_DEM"):
        rg.read(write_tiff(tmp_path / "a.tif", BLOCKS, **rational()))


@pytest.mark.parametrize(
    "place",
    [
        dict(gcps=[GroundControlPoint(i, i, i, i) for i in range(3)], transform=None),
        dict(transform=None),
        dict(transform=Affine(1, 1, 5, 1, 1, 5)),
    ],
)
def test_what_gives_no_place_gives_pixel_coordinates_and_no_crs(place, tmp_path):
    with pytest.warns(UserWarning, match="pixel coordinates"):
        image = rg.read(write_tiff(tmp_path / "a.tif", BLOCKS, **place))
    assert (image.crs, image.transform.is_identity) == (None, True)


ROUND_THE_GLOBE = {
    "UTM": dict(crs="EPSG:32760", transform=Affine(100, 0, 812_000, 0, -100, 8_140_000)),
    "past 180": dict(crs="EPSG:4326", transform=Affine(0.01, 0, 179.3, 0, -0.01, -16)),
    "another datum": dict(crs="EPSG:4720", transform=Affine(0.01, 0, 179.3, 0, -0.01, -16)),
    "Mercator": dict(crs="EPSG:3857", transform=Affine(100, 0, 20_030_000, 0, -100, 0)),
    "control points": curved(179.93),
    "0 to 360": dict(crs="EPSG:4326", transform=Affine(2.25, 0, 0, 0, -1.5, 90)),
    "world": dict(crs="EPSG:4326", transform=Affine(2.25, 0, -180, 0, 1.5, -90)),
    "north pole": dict(crs="EPSG:3413", transform=Affine(1e4, 0, -6e5, 0, -1e4, 6e5)),
    "south pole on a corner": dict(crs="EPSG:3031", transform=Affine(1e4, 0, -8e5, 0, -1e4, 4e5)),
}


@pytest.mark.parametrize("name", ROUND_THE_GLOBE)
def test_geojson_is_cut_at_the_antimeridian_and_finds_its_way_back(name, tmp_path):
    path, out = (
        write_tiff(tmp_path / "a.tif", BLOCKS, **ROUND_THE_GLOBE[name]),
        tmp_path / "a.geojson",
    )
    graph = rg.build(path, path)
    for suffix in (".geojson", ".gpkg"):
        rg.write(graph, out.with_suffix(suffix))
    frame = geopandas.read_file(out)
    assert "crs" not in json.loads(out.read_text())
    assert frame.is_valid.all()
    assert frame.total_bounds[::2].tolist() == [-180, 180]
    assert frame.explode().exterior.is_ccw.all()
    assert shapely.area(frame.geometry.values).sum() == pytest.approx(frame.union_all().area)
    assert (rg.build(path, out).labels == graph.labels).all()
    assert rg.metrics.evaluate(graph, out)["f"] == 1
    for pair in ((out, out.with_suffix(".gpkg")), (out.with_suffix(".gpkg"), out)):
        assert rg.metrics.evaluate(*pair)["f"] > 0.99


def test_a_polygon_that_jumps_the_antimeridian_uncut(tmp_path):
    image = rg.read(
        write_tiff(tmp_path / "a.tif", noise(0, BLOCKS.shape), **ROUND_THE_GLOBE["UTM"])
    )
    uncut = rg.build(image, BLOCKS).to_geodataframe().to_crs(4326)
    assert (uncut.bounds["maxx"] - uncut.bounds["minx"]).max() > 359
    with pytest.warns(UserWarning, match="taken to cross the antimeridian"):
        assert same_partition(rg.build(image, uncut).labels, BLOCKS)


def test_a_mask_of_half_the_world_on_a_small_projected_image(tmp_path):
    path = write_tiff(tmp_path / "a.tif", BLOCKS, transform=Affine(2, 0, 499_900, 0, -2, 5_300_000))
    east = geopandas.GeoSeries([shapely.box(9, -90, 180, 90)], crs=4326)  # 9 is at x = 500,000
    assert (rg.read(path, mask=east).valid == (np.arange(160) >= 50)).all()


def test_a_crs_without_a_code_survives_and_one_off_the_earth_has_no_geojson(tmp_path):
    own = "+proj=laea +lat_0=47 +lon_0=8 +ellps=GRS80"
    graph = rg.build(write_tiff(tmp_path / "a.tif", BLOCKS, crs=own))
    for suffix in ("gpkg", "shp", "fgb"):
        rg.write(graph, tmp_path / f"a.{suffix}")
        bounds = geopandas.read_file(tmp_path / f"a.{suffix}").to_crs(own).total_bounds
        np.testing.assert_allclose(bounds, [500_000, 5_299_760, 500_320, 5_300_000], atol=1e-4)
    graph = rg.build(write_tiff(tmp_path / "b.tif", BLOCKS, crs='LOCAL_CS["site",UNIT["metre",1]]'))
    with pytest.raises(ValueError, match=r"must be in WGS 84.*write \.gpkg"):
        rg.write(graph, tmp_path / "b.geojson")


def test_a_window_contains_its_near_sides_but_not_its_far_ones():
    xy = np.array([[2, 5], [4.9, 5.9], [5, 5], [2, 6], [1.9, 5], [np.nan, 5]])
    assert Window(2, 5, 3, 1).contains(xy).tolist() == [True, True, False, False, False, False]
