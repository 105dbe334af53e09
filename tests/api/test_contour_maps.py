from pathlib import Path

import numpy as np
import pytest
import rasterio

import regiongraph as rg
from tests.helpers import UTM, by_nearest_colour, hills, labels, write_tiff


def test_the_file_is_the_map_on_the_images_grid_and_its_values_are_thresholds(tmp_path):
    source = write_tiff(tmp_path / "in.ucm.tif", hills(0))
    tree = rg.merge(rg.build(source), "ward", regions=2)
    rg.write(tree, tmp_path / "A.UCM.TIFF")
    with rasterio.open(tmp_path / "A.UCM.TIFF") as file:
        assert (file.crs, file.transform, file.dtypes) == (*UTM.values(), ("float32",))
        values, exact = file.read(1), tree.ucm().numpy()
        assert ((file.read_masks(1) > 0) == (tree.graph.labels.numpy() >= 0)).all()
    np.testing.assert_allclose(values, exact, rtol=2e-7)
    assert np.isinf(values).any()
    for t in np.unique(values[np.isfinite(values)]):
        for near in (t, np.nextafter(t, np.float32(0))):
            assert ((values > near) == (exact > float(near))).all()
    with pytest.raises(ValueError, match="also an input"):
        rg.write(tree, source)


def test_the_command_writes_the_full_hierarchy_whatever_the_level(command):
    expected = rg.merge(rg.build("scene.tif"), "ward").ucm()
    command("segment scene.tif --criterion ward --regions 30 -o a.ucm.tif -o a.tif")
    assert labels("a.tif").max() == 30
    np.testing.assert_allclose(labels("a.ucm.tif"), expected, rtol=2e-7)
    rg.segment("scene.tif", ["b.ucm.tif", "b.rag"], criterion="ward", threshold=50, min_area=20)
    command("segment b.rag -o c.ucm.tif")
    assert len({Path(f"{name}.ucm.tif").read_bytes() for name in "abc"}) == 1
    assert "exists" in command("segment b.rag -o c.ucm.tif", fails=True)[1][-1]


def test_each_image_of_a_folder_gets_its_own_and_its_name_selects_no_format(command):
    Path("in").mkdir()
    for seed, name in enumerate(["one", "two.ucm"]):
        write_tiff(f"in/{name}.tif", hills(seed))
    command("segment in --criterion ward --regions 3 -o out/{name}.ucm.tif")
    for name in ("one", "two.ucm"):
        expected = rg.merge(rg.build(f"in/{name}.tif"), "ward").ucm()
        np.testing.assert_allclose(labels(f"out/{name}.ucm.tif"), expected, rtol=2e-7)
    assert "{name}_a.ucm.tif" in command("segment in -o a.ucm.tif", fails=True)[1][-1]
    assert "{name}_labels.tif" in command("segment in -o {name}.tif", fails=True)[1][-1]


def test_it_is_refused_where_there_is_no_hierarchy(command):
    (note,) = command("segment scene.tif --tile 32 -o a.ucm.tif", fails=True)[1]
    assert "a.ucm.tif needs all superpixels in memory, which tiled mode does not have" in note
    with pytest.raises(ValueError, match="tiled mode does not have"):
        rg.segment_tiled("scene.tif", "a.ucm.tif")
    with pytest.raises(ValueError, match=r"a\.ucm\.tif names an ultrametric contour map"):
        rg.predict(by_nearest_colour(), "scene.tif", "a.ucm.tif")
    tree = rg.merge(rg.build("scene.tif"), "ward")
    for cuts in (tree.cut(), [tree.cut(regions=9), tree.cut()]):
        with pytest.raises(TypeError, match=r"contour map of a hierarchy.*not a cut"):
            rg.write(cuts, "a.ucm.tif")
    del tree.graph.grid
    with pytest.raises(ValueError, match="no pixels"):
        rg.write(tree, "a.ucm.tif")
    assert not Path("a.ucm.tif").exists()
