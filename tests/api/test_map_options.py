"""Map units, `within`, scaled bands, object features and nested scales, whole and in tiles."""

import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest
import rasterio
import shapely
import torch
from scipy import ndimage

import regiongraph as rg
from tests.helpers import UTM, hills, labels, noise, same_partition, write_tiff

TILES = dict(tile=24, workers=0)
BOTH = pytest.mark.parametrize("tiles", [{}, TILES], ids=["whole", "tiled"])
LINKAGE = dict(criterion="boundary_strength")  # which is exact in tiles


@pytest.fixture(autouse=True)
def _scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tiff("a.tif", np.nan_to_num(hills(0)), tags=dict(descriptions=("green", "red", "nir")))


def table(source="a.tif", **options):
    rg.segment(source, ["out.gpkg", "out.tif"], overwrite=True, **options)
    frame = geopandas.read_file("out.gpkg")
    return frame.sort_values(["pos_x", "pos_y"], ignore_index=True).drop(columns="region")


def middling(**options):
    """A threshold that leaves some dozens of regions."""
    rg.segment("a.tif", "tree.rag", overwrite=True, **LINKAGE, **options)
    return float(rg.load("tree.rag").costs[-40:-38].mean())


@BOTH
def test_map_units_are_converted_to_pixels(tiles):
    options = dict(threshold=middling(), **LINKAGE, **tiles)
    frame = table(min_area="0.02ha", simplify="3.001 m", **options)
    assert frame.equals(table(min_area=50, simplify=1.5, **options))
    assert (
        table(min_area="200m²", **options)["area_m2"].min()
        >= 200
        > table(**options)["area_m2"].min()
    )


def test_map_units_elsewhere():
    graph = rg.build("a.tif")
    assert len(rg.merge(graph, min_area="80m2")) == len(rg.merge(graph, min_area=20))
    assert (
        rg.segment("a.tif", object_size="24m").num_nodes
        == rg.segment("a.tif", object_size=12).num_nodes
    )
    rg.segment("a.tif", "tree.rag", regions=60, min_area="120m2")
    assert (
        rg.segment("tree.rag").area.min()
        >= 30
        <= rg.segment("tree.rag", min_area="0.02ha").area.min() - 20
    )
    with pytest.raises(ValueError, match=r"`min_area='1ha'` needs the size of a pixel"):
        rg.segment(hills(0), min_area="1ha")
    with pytest.raises(ValueError, match=r"an area such as 0.5ha.*got '5m'"):
        rg.segment("a.tif", min_area="5m")


def parcels():
    """Three, in degrees, that leave a corner of the scene out."""
    corners = [
        [(0, 0), (41, 0), (0, 30)],
        [(41, 0), (0, 30), (0, 48), (20, 48)],
        [(41, 0), (20, 48), (41, 30)],
    ]
    shapes = [shapely.Polygon([UTM["transform"] @ xy for xy in one]) for one in corners]
    columns = dict(
        owner=["=1+1", None, "Zoë"],
        area=[1.5, 2.5, np.nan],
        code=pandas.array([2**60 + 1, 7, 8], "Int64"),
        sown=pandas.to_datetime(["2024-03-01", None, "2024-04-02"]),
    )
    geopandas.GeoDataFrame(columns, geometry=shapes, crs=UTM["crs"]).to_crs(4326).to_file("p.gpkg")
    pairs = zip(shapes, (1, 2, 3), strict=True)
    return rasterio.features.rasterize(pairs, (48, 41), transform=UTM["transform"])


def crossings(found, rows):
    assert ((found > 0) == (rows > 0)).all()
    return len(np.unique(np.stack([found, rows]).reshape(2, -1), axis=1).T) - len(np.unique(found))


@BOTH
@pytest.mark.parametrize(
    "options",
    [
        dict(threshold=1e9, **LINKAGE),
        dict(threshold=1e9, schedule="threshold", min_area=5000, **LINKAGE),
        dict(criterion="multiresolution", param=dict(scale=[20, 900]), superpixels="slic"),
        dict(criterion="learned", min_area=30),
        dict(criterion="general"),
    ],
    ids=str,
)
def test_no_segment_crosses_the_polygons(tiles, options):
    rows = parcels()
    rg.segment("a.tif", "out.tif", within="p.gpkg", **options, **tiles)
    for level in np.moveaxis(rg.read("out.tif", nodata="off").pixels, -1, 0):
        assert crossings(level, rows) == 0


@BOTH
def test_segments_carry_the_attributes_of_their_polygons(tiles):
    parcels()
    frame = table(within="p.gpkg", threshold=1e9, **LINKAGE, **tiles)
    frame = frame[frame["area"] > 9].sort_values("within")
    assert frame["within"].tolist() == [1, 2, 3]
    assert frame["owner"].fillna("").tolist() == ["=1+1", "", "Zoë"]
    assert frame["code"].tolist() == [2**60 + 1, 7, 8]
    np.testing.assert_equal(frame["within_area"].to_numpy(), [1.5, 2.5, np.nan])
    np.testing.assert_equal(frame["sown"].dt.month.to_numpy(), [3, np.nan, 4])
    assert frame["perimeter"].tolist() == (frame.length / 2).tolist()
    rg.segment("a.tif", "out.csv", within="p.gpkg", **tiles)
    assert ",'=1+1," in Path("out.csv").read_text()


def test_a_stored_hierarchy_stays_within_its_polygons():
    rows = parcels()
    rg.segment("a.tif", "tree.rag", within="p.gpkg")
    for options in (dict(regions=1), dict(min_area=9000), dict(criterion="ward", regions=1)):
        assert "owner" in table("tree.rag", **options)
        assert crossings(labels("out.tif"), rows) == 0


@BOTH
def test_polygons_elsewhere_are_refused(tiles):
    far = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326)
    with pytest.raises(ValueError, match="covers no pixel"):
        table(within=far, **tiles)


def hidden_edge():
    """Three bands of loud texture, and an edge that only a band in small units shows."""
    right = np.indices((48, 48))[1] > 20
    texture = ndimage.gaussian_filter(noise(0, (48, 48, 3)), (2, 2, 0))
    return np.dstack([texture, 0.1 + 0.6 * right + noise(1, (48, 48)) / 1e4]), right


@pytest.mark.parametrize("superpixels", ["watershed", "slic", "felzenszwalb"])
@pytest.mark.parametrize("criterion", ["contrast", "ward", "multiresolution", "average_linkage"])
def test_a_band_in_small_units_counts_once_standardised(criterion, superpixels):
    image, right = hidden_edge()
    options = dict(criterion=criterion, superpixels=superpixels, regions=2)
    graph = rg.segment(image, standardise=True, band_weights=[1, 1, 1, 3], **options)
    assert max((graph.labels.numpy() == side).mean() for side in (right, ~right)) > 0.97
    torch.testing.assert_close(graph.mean, rg.build(image, graph.labels).mean)
    torch.testing.assert_close(graph.std, rg.build(image, graph.labels).std)


@BOTH
def test_an_ignored_band_is_warned_of(tiles):
    with pytest.warns(UserWarning, match=r"band 4 will be all but ignored.*`standardise=True`"):
        table(hidden_edge()[0], **tiles)
    with pytest.warns(UserWarning, match="bands 1, 2, 3 will be all but ignored"):
        table(hidden_edge()[0] * [1, 1, 1, 1e5], **tiles)


def test_ordinary_scenes_give_no_warning(data):
    names = ["zurich.tif", "sentinel2.tif", "naip.tif", "SalinasA_corrected.mat"]
    with warnings.catch_warnings(action="error"):
        for name in names:
            assert rg.segment(data / "multispectral" / name, window=(0, 0, 80, 80)).num_nodes


def test_standardising_makes_units_irrelevant_also_when_merging_again():
    image = hills(1)
    first = rg.segment(image, "tree.rag", standardise=True)
    other = image * [1024, 1, 1 / 64] + [0, 512, 0]
    assert same_partition(first.labels, rg.segment(other, standardise=True).labels)
    options = dict(criterion="ward", regions=9, min_area=60)
    assert same_partition(
        rg.segment("tree.rag", **options).labels,
        rg.segment(other, standardise=True, **options).labels,
    )


def test_a_weight_of_zero_leaves_a_band_out_but_keeps_its_columns():
    frame = table(band_weights=[1, 0, 1], regions=12)
    assert frame.geometry.equals(table(bands=[1, 3], regions=12).geometry) and "mean_red" in frame
    with pytest.raises(ValueError, match="each of the 3 bands, got 2"):
        table(band_weights=[1, 2])


def test_tiles_give_the_features_of_the_whole_scene():
    parcels()
    height = np.where(np.indices((100, 60))[0] % 37, noise(3, (100, 60)), np.nan)
    write_tiff("height.tif", height, transform=UTM["transform"] @ rasterio.Affine.scale(0.5))
    options = dict(standardise=True, within="p.gpkg", window=(2, 1, 39, 47))
    options |= dict(threshold=middling(**options), zonal="height.tif", index=dict(own=(1, "nir")))
    options |= dict(features="min,max,indices,eccentricity,orientation,length,compactness")
    whole, tiled = table(**options, **LINKAGE), table(**options, **LINKAGE, **TILES)
    assert {"max_nir", "ndvi", "own", "height_std", "length"} < set(whole) and "width" not in whole
    assert len(whole) > 30 and whole["height_mean"].isna().any()
    pandas.testing.assert_frame_equal(
        *(pandas.DataFrame(one).iloc[:, :-1] for one in (tiled, whole))
    )


def test_a_method_that_adds_the_shape_works_in_tiles():
    @rg.method
    def own(graph):
        def cost(a, b, edge):
            return torch.where(rg.merged(a, b, edge).length < 12, edge.strength, torch.inf)

        return dict(graph=rg.features.shape(graph), criterion=cost)

    table(criterion=own, threshold=1e9, **TILES)
    graph = rg.features.shape(rg.build("a.tif", "out.tif"))
    crosses = ((graph.bbox[:, :2] < 24) & (graph.bbox[:, 2:] > 24)).any(dim=1)
    assert 11 < graph.length[crosses].max() < 12


def test_features_that_tiles_cannot_give_are_refused_by_name():
    with pytest.raises(
        ValueError, match=r"not support solidity, rectangular_fit, .*'eccentricity'"
    ):
        table(features="shape", **TILES)
    with pytest.raises(ValueError, match="`features` has no 'colour'"):
        table(features="colour")


@BOTH
def test_indices_of_unnamed_bands(tiles):
    with pytest.warns(UserWarning, match=r"no index is added: .*`index=") as caught:
        assert "max_1" in table(hills(0), features="indices,max", **tiles)
    assert len(caught) == 1
    with pytest.raises(ValueError, match="ndvi needs the bands nir and red"):
        table(hills(0), features="ndvi", **tiles)


def test_every_level_has_the_features_of_its_own_regions():
    every = "spectral,indices,shape,texture,neighbours"
    for level in rg.segment("a.tif", "tree.rag", regions=[30, 5], min_area=20, features=every):
        afresh = rg.build("a.tif", level.labels)
        for group in every.split(","):
            afresh = getattr(rg.features, group)(afresh)
        expected = afresh.to_geodataframe().drop(columns="source_id")
        pandas.testing.assert_frame_equal(level.to_geodataframe(), expected, check_like=True)
    assert {"ndvi", "min_red", "solidity"} < set(table("tree.rag", features="shape"))
    with pytest.raises(ValueError, match="needs pixels"):
        table("tree.rag", features="texture")


def test_smooth_tiles_fit_together():
    rg.segment(
        "a.tif", "a.gpkg", threshold=[t := middling(), 1.2 * t], smooth=True, **LINKAGE, **TILES
    )
    for layer in ("level_1", "level_2"):
        frame = geopandas.read_file("a.gpkg", layer=layer)
        assert frame.is_valid.all() and frame.is_valid_coverage()
        assert frame.area.sum() == pytest.approx(4 * 48 * 41)
        assert frame.length.sum() < 0.98 * 2 * frame["perimeter"].sum()


def test_nested_scales():
    def once(graph, scale):
        return rg.merge(graph, "multiresolution", scale=scale).cut()

    graph = rg.build(image := noise(0, (30, 30, 3)))
    fine = once(graph, 15)
    expected = [fine, middle := once(fine, 22), once(middle, 30)]
    assert fine.num_nodes > middle.num_nodes > expected[2].num_nodes > 1
    options = dict(criterion="multiresolution", param=dict(scale=[30, 15, 22]))
    tree = rg.merge(graph, "multiresolution", scale=[30, 15, 22])
    cuts = [tree.cut(threshold=scale**2) for scale in (15, 22, 30)]
    for levels in (rg.segment(image, **options), cuts):
        assert all(
            same_partition(a.labels, b.labels) for a, b in zip(levels, expected, strict=True)
        )
    made = rg.segment_tiled(image, "t.gpkg", "multiresolution", scale=[15, 30], tile=64, workers=0)
    assert made["regions"][0] == fine.num_nodes > made["regions"][1]
    with pytest.raises(ValueError, match="`criterion='multiresolution'`"):
        rg.segment(image, param=dict(scale=[1, 2]))
