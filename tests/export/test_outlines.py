import geopandas
import numpy as np
import pyproj
import pytest
import rasterio.features
import shapely
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine
from scipy import ndimage
from shapely import affinity

import regiongraph as rg
from tests.helpers import UTM

GEOD = pyproj.Geod(ellps="WGS84")


def graph_of(ids, **place):
    """Negative ids are invalid."""
    return rg.build(rg.Image(np.float32(ids), ids >= 0, **place), ids)


def burnt(*shapes, size=80, **options):
    pairs = [(shape, i) for i, shape in enumerate(shapes)]
    return rasterio.features.rasterize(pairs, (size, size), fill=-1, dtype="i4", **options)


def iou(one, other):
    return (one & other).area / (one | other).area


def cosines(polygon):
    sides = np.diff(shapely.get_coordinates(polygon.exterior), axis=0)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    return (sides * np.roll(sides, 1, axis=0)).sum(axis=1)


@pytest.mark.parametrize(
    "crs, transform",
    [
        (32632, UTM["transform"]),
        (3857, Affine(10, 0, 1e6, 0, -10, 8.4e6)),  # at 60 degrees, where its areas are fourfold
        (2263, Affine(3, 0, 1e6, 0, -3, 2e5) @ Affine.rotation(20)),  # in feet
        (4326, Affine(1e-4, 0, 10, 0, -1e-4, 65)),
        (4326, Affine(1, 0, 10, 0, -1, 65)),
        (32660, Affine(30, 0, 833_900, 0, -30, 1000)),  # across the antimeridian
        (3031, Affine(100, 0, -450, 0, -100, 450)),  # around the pole
    ],
)
def test_sizes_are_true_on_the_ground(crs, transform):
    ids = np.pad(np.eye(5, dtype=int), 2) * np.arange(9)
    frame = graph_of(ids, crs=crs, transform=transform).to_geodataframe(simplify=1)
    dense = frame.geometry.set_crs(None, allow_override=True).segmentize(abs(transform.a) / 50)
    expected = [
        [GEOD.geometry_area_perimeter(shapely.Polygon(ring)) for ring in shapely.get_rings(one)]
        for one in dense.set_crs(crs).to_crs(4326)
    ]
    area = [2 * abs(rings[0][0]) - sum(abs(one) for one, _ in rings) for rings in expected]
    np.testing.assert_allclose(frame["area_m2"], area, rtol=1e-5, atol=1e-3)
    lengths = [sum(one for _, one in rings) for rings in expected]
    np.testing.assert_allclose(frame["perimeter_m"], lengths, rtol=1e-5)


def test_the_whole_globe_and_a_local_grid():
    ids = np.repeat([[0], [1]], 4, axis=1)
    globe = graph_of(ids, crs=4326, transform=Affine(90, 0, -180, 0, -90, 90)).to_geodataframe()
    assert globe["area_m2"].tolist() == pytest.approx([510.0656e12 / 2] * 2, rel=1e-4)
    site = graph_of(ids, crs='LOCAL_CS["site",UNIT["foot",0.3048]]', transform=Affine.scale(10))
    assert site.to_geodataframe()["area_m2"].tolist() == pytest.approx([4 * 3.048**2] * 2)
    assert "area_m2" not in graph_of(ids).to_geodataframe()


def test_a_feature_of_the_users_keeps_the_name_area_m2():
    graph = graph_of(np.zeros((2, 2), int), **UTM).with_feature("area_m2", values=[7.0])
    assert graph.to_geodataframe()["area_m2"].tolist() == [7]


@given(st.integers(0, 999), st.sampled_from([0, 0.7, 2]), st.sampled_from([0, 2]))
def test_smooth_outlines_are_a_valid_coverage_near_the_pixels(seed, blur, simplify):
    field = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(4, 17, 19)), (0, blur, blur)
    )
    for ids in (field.argmax(axis=0), field.argmax(axis=0) - 1):
        graph = graph_of(ids)
        rough = graph.to_geodataframe().geometry.to_numpy()
        smooth = graph.to_geodataframe(simplify, smooth=True).geometry.to_numpy()
        assert shapely.is_valid(smooth).all() and shapely.coverage_is_valid(smooth)
        assert shapely.union_all(smooth).area == pytest.approx(shapely.area(smooth).sum())
        assert ids.min() < 0 or shapely.area(smooth).sum() == pytest.approx(ids.size)
        assert simplify or shapely.hausdorff_distance(rough, smooth).max() < 2.6


def test_smoothing_recovers_a_disc():
    disc = shapely.Point(40.3, 39.8).buffer(20, quad_segs=64)
    frame = graph_of(burnt(disc) + 1).to_geodataframe(smooth=True)
    assert frame.geometry[1].length == pytest.approx(disc.length, rel=0.01)  # pixels give +27%
    assert iou(frame.geometry[1], disc) > 0.985


@pytest.mark.parametrize("angle", [0, 17, 45, 71])
def test_regularising_recovers_a_house_with_a_wing_and_a_courtyard(angle):
    house = shapely.box(15, 15, 65, 45) | shapely.box(15, 15, 35, 65)
    house = affinity.rotate(house - shapely.box(40, 24, 56, 36), angle, (40, 40))
    rounded = house.buffer(-2.5).buffer(2.5)
    (found,) = graph_of(burnt(rounded)).to_geodataframe(regularise=True).geometry
    assert np.abs(cosines(found)).max() < 1e-9
    assert [len(ring.coords) - 1 for ring in shapely.get_rings(found)] == [6, 4]
    assert iou(found, house) > 0.96


def test_angles_are_right_on_the_ground_also_in_degrees():
    grid = Affine(1e-5, 0, 9, 0, -1e-5, 60)  # pixels are half as wide as they are tall
    house = affinity.scale(affinity.rotate(shapely.box(28, 34, 52, 46), 30), 2, 1)
    frame = graph_of(burnt(house), crs=4326, transform=grid).to_geodataframe(regularise=True)
    assert cosines(frame.to_crs(32632).geometry[0]) == pytest.approx([0] * 4, abs=1e-3)


def test_a_silo_stays_round_and_neighbours_do_not_overlap():
    silo = shapely.Point(62, 62).buffer(12)
    houses = shapely.box(5, 5, 40, 30), affinity.rotate(shapely.box(30, 20, 60, 40), 25)
    found = graph_of(burnt(*houses, silo)).to_geodataframe(regularise=True).geometry
    assert iou(found[2], silo) > 0.92 and (found[0] & found[1]).area < 1e-9


@given(st.integers(0, 999))
def test_every_regularised_object_is_one_valid_polygon(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(3, 14, 15)), (0, 1, 1))
    ids = np.pad(field.argmax(axis=0) - 1, ((1, 0), (0, 0)), constant_values=-1)
    found = graph_of(ids).to_geodataframe(regularise=True)
    assert found.is_valid.all() and (found.area > 0).all() and set(found.geom_type) == {"Polygon"}
    assert found.union_all().area == pytest.approx(shapely.area(found.geometry.values).sum())


def test_what_cannot_be_regularised_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"cover the whole image.*objects_only"):
        rg.segment(np.eye(9), [tmp_path / "a.tif", tmp_path / "a.gpkg"], regularise=True)
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="`smooth` would undo"):
        rg.segment(np.eye(9), regularise=True, smooth=True)
    with pytest.raises(ValueError, match="`regularise` is not supported in tiled mode"):
        rg.segment(np.eye(9), tmp_path / "a.gpkg", regularise=True, workers=0)


@pytest.mark.parametrize("tiles", [{}, dict(tile=32, workers=0)])
def test_the_preview_shows_the_final_outlines(tmp_path, tiles):
    ids = burnt(shapely.Point(40, 40).buffer(25)) + 1
    options = dict(superpixels=ids, threshold=0, criterion="mean_distance", simplify=9, **tiles)
    rg.segment(ids, [tmp_path / "a.png", tmp_path / "a.gpkg"], **options)
    picture = rg.read(tmp_path / "a.png", nodata="off").pixels.astype(int)
    drawn = shapely.multipoints(np.argwhere(picture[..., 0] - picture[..., 1] > 128)[:, ::-1] + 1)
    frame = geopandas.read_file(tmp_path / "a.gpkg")
    outline = frame.geometry[frame["area"].argmin()].exterior
    assert len(outline.coords) < 20 and shapely.hausdorff_distance(drawn, outline) < 1.1
