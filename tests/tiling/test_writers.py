import geopandas
import numpy as np
import pandas
import pytest
import rasterio.features
import shapely

import regiongraph as rg
from regiongraph.tiling import writers
from tests.helpers import (
    gdal_says,
    hills,
    labels,
    noise,
    same_partition,
    threshold_at,
    whole_labels,
    write_tiff,
)

TABLES = ["a.gpkg", "a.shp", "a.fgb", "a.parquet", "a.geojson", "a.csv"]


def read(path):
    readers = {".csv": pandas.read_csv, ".parquet": geopandas.read_parquet}
    frame = readers.get(path.suffix, geopandas.read_file)(path)
    return frame.sort_values("region", ignore_index=True)


def test_every_format_holds_what_the_label_raster_gives(tiled, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_CHUNK", 0)
    scene = write_tiff(tmp_path / "scene.tif", hills(0), tags=dict(descriptions=("r", "g", "nir")))
    options = dict(threshold=threshold_at(0.8, scene, "boundary_strength"), tile=16)
    found = tiled(scene, "boundary_strength", also=[*TABLES, "a.png"], **options)
    graph = rg.build(scene, np.ma.masked_equal(found, 0))
    expected = graph.to_geodataframe().drop(columns="source_id")
    for name in TABLES:
        frame = read(tmp_path / name).rename(columns={"perim_m": "perimeter_m"})
        columns = [key for key in expected if key != "geometry"]
        pandas.testing.assert_frame_equal(frame[columns], expected[columns], check_dtype=False)
        if name not in ("a.csv", "a.geojson"):
            assert frame.crs == expected.crs and frame.geom_equals(expected).all()
            assert shapely.coverage_is_valid(frame.geometry.to_numpy())
    assert np.allclose(read(tmp_path / "a.geojson").to_crs(expected.crs).area, expected.area)
    rg.write(graph, tmp_path / "b.png")
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()
    assert f"Feature Count: {len(expected)}" in gdal_says(
        "ogrinfo", "-al", "-so", tmp_path / "a.gpkg"
    )


@pytest.mark.parametrize("simplify", [0, 2])
def test_polygons_are_whole_and_valid_where_regions_touch_themselves(simplify, tiled, tmp_path):
    image = (noise(0, (30, 30)) > 110).astype(int)  # near percolation, so they wind over all tiles
    options = dict(threshold=0.5, superpixels="pixels", tile=8, simplify=simplify, also=["a.gpkg"])
    found = tiled(image, "boundary_strength", **options)
    shapes = read(tmp_path / "a.gpkg").geometry
    assert shapes.is_valid.all() and set(shapes.geom_type) == {"Polygon"}
    assert shapely.coverage_is_valid(shapes.to_numpy()) and shapes.area.sum() == 900
    burned = rasterio.features.rasterize(zip(shapes, shapes.index + 1, strict=True), (30, 30))
    assert (burned == found).all() == (not simplify)


@pytest.mark.parametrize("simplify", [0, 1.5])
def test_several_thresholds_give_nested_levels(simplify, tiled, tmp_path):
    image = hills(1)
    costs = [threshold_at(share, image, "boundary_strength") for share in (0.9, 0.5)]
    tiled(image, "boundary_strength", threshold=costs, tile=16, simplify=simplify, also=["a.gpkg"])
    bands = rg.read(tmp_path / "out.tif").pixels.transpose(2, 0, 1)
    for band, cost in zip(bands, sorted(costs), strict=True):
        assert same_partition(band, whole_labels(image, "boundary_strength", threshold=cost))
    fine, coarse = (geopandas.read_file(tmp_path / "a.gpkg", layer=f"level_{i}") for i in (1, 2))
    assert (np.r_[0, fine["parent"]][bands[0]] == bands[1]).all() and coarse["parent"].isna().all()
    assert fine.dissolve("parent").reset_index().geom_equals(coarse).all()


def test_a_scene_without_data_gives_empty_files(tiled, tmp_path):
    assert not tiled(np.full((20, 20), np.nan), tile=16, also=[*TABLES, "a.png"]).any()
    assert len(geopandas.read_file(tmp_path / "a.geojson")) == 0
    assert all(len(read(tmp_path / name)) == 0 for name in TABLES if name != "a.geojson")


def test_a_mask_and_a_window(tiled, tmp_path):
    scene = write_tiff(tmp_path / "scene.tif", hills(0))
    transform = rg.read(scene).transform
    mask = shapely.Polygon([transform @ corner for corner in ((5, 5), (38, 9), (9, 44))])
    reading = dict(window=(3, 2, 36, 44), mask=mask, bands=[3, 1])
    found = tiled(scene, "boundary_strength", threshold=15, tile=16, **reading)
    image = rg.read(scene, **reading)
    assert same_partition(found, whole_labels(image, "boundary_strength", threshold=15))
    assert rg.read(tmp_path / "out.tif").transform == image.transform


def test_an_output_that_fails_costs_neither_the_others_nor_the_tiles(tiled, tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="GeoPackage holds"):
        patch.setattr("regiongraph.io.writers.vectors._SQLITE_COLUMNS", 3)
        tiled(hills(0), "ward", threshold=900, tile=32, also=["a.gpkg", "a.csv"])
    assert len(read(tmp_path / "a.csv")) == labels(tmp_path / "out.tif").max()
    tiled(hills(0), "ward", threshold=900, tile=32, also=["a.gpkg"])
    assert tiled.made["reused"] == 4


def test_no_output_replaces_an_input_or_a_folder_of_yours(tiled, tmp_path):
    with pytest.raises(ValueError, match="also an input"):
        tiled(write_tiff(tmp_path / "out.tif", hills(0)))
    (tmp_path / "out.tif.tiles" / "mine").mkdir(parents=True)
    with pytest.raises(FileExistsError, match="in the way"):
        tiled(hills(0))
    assert (tmp_path / "out.tif.tiles" / "mine").exists()


@pytest.mark.parametrize("tile", [100, 128, 150])
def test_the_raster_is_whole_where_its_blocks_do_not_fit_the_tiles(tile, tiled):
    image = hills(0, (270, 310), width=4)
    stop = dict(threshold=threshold_at(0.8, image, "average_linkage"))
    found = tiled(image, "average_linkage", tile=tile, **stop)
    assert same_partition(found, whole_labels(image, "average_linkage", **stop))
