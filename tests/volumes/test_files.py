import json
import logging
import pickle
from pathlib import Path

import h5py
import numpy as np
import pandas
import PIL.Image
import pytest
import tifffile
import torch
import zarr

import regiongraph as rg
from tests.cli.conftest import command as command
from tests.helpers import assert_same_graph, assert_same_tree, noise
from tests.volumes.scenes import affinities_of, cells, membranes, random_volume

VOLUME = noise(0, (5, 6, 7)).astype(np.uint8)
TWO = np.stack([VOLUME, 255 - VOLUME])
OME = dict(PhysicalSizeZ=400, PhysicalSizeZUnit="nm", PhysicalSizeY=0.1, PhysicalSizeX=0.2)


def appended(path):
    for plane in VOLUME:
        tifffile.imwrite(path, plane, append=True)


def by_pillow(path):
    first, *rest = map(PIL.Image.fromarray, VOLUME)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(f"volumes/{name}", data=values).attrs["resolution"] = 40, 4, 4


def ome_zarr(path):
    group = zarr.open_group(path, mode="w")
    group.create_array("0", data=TWO[None])
    group.create_array("1", data=TWO[None, :, :, ::2, ::2])
    first = dict(path="0", coordinateTransformations=[dict(type="scale", scale=[1, 1, 3, 2, 1])])
    axes = [dict(name=name) for name in "tczyx"]
    group.attrs["ome"] = dict(multiscales=[dict(axes=axes, datasets=[first, dict(path="1")])])


def imagej(path):
    tags = dict(axes="ZCYX", spacing=3, unit="um")
    tifffile.imwrite(path, TWO.swapaxes(0, 1), imagej=True, resolution=(2, 4), metadata=tags)


@pytest.mark.parametrize(
    ("name", "write", "bands", "spacing"),
    [
        ("a.tif", lambda path: tifffile.imwrite(path, VOLUME), 1, None),
        ("appended.tif", appended, 1, None),
        ("lzw.tif", by_pillow, 1, None),
        ("plain-imagej.tif", lambda path: tifffile.imwrite(path, VOLUME, imagej=True), 1, None),
        ("imagej.tif", imagej, 2, (3, 0.25, 0.5)),
        (
            "a.ome.tif",
            lambda path: tifffile.imwrite(path, TWO, metadata=dict(axes="CZYX", **OME)),
            2,
            (0.4, 0.1, 0.2),
        ),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(VOLUME.astype(">u2"))), 1, None),
        ("a.h5", lambda path: hdf5(path, raw=VOLUME), 1, (40, 4, 4)),
        ("a.h5:volumes/raw", lambda path: hdf5(path, raw=VOLUME, other=TWO), 1, (40, 4, 4)),
        ("a.zarr", lambda path: zarr.save_array(path, VOLUME), 1, None),
        (
            "a.zarr:raw",
            lambda path: zarr.save_group(path, raw=VOLUME, b=TWO, zarr_format=2),
            1,
            None,
        ),
        ("a.ome.zarr", ome_zarr, 2, (3, 2, 1)),
    ],
)
def test_volumes_are_read_as_people_save_them(tmp_path, name, write, bands, spacing):
    write(tmp_path / name.partition(":")[0])
    volume = rg.read(tmp_path / name, volume=True)
    assert np.array_equal(volume.pixels, np.moveaxis(TWO[:bands], 0, -1)) and volume.valid.all()
    assert volume.spacing == (spacing and pytest.approx(spacing))


def test_bands_nodata_masks_and_spacing_apply(tmp_path):
    hdf5(tmp_path / "a.h5", raw=TWO)
    options = dict(channel_axis=0, bands=2, mask=VOLUME > 50, spacing=[2, 1, 1])
    volume = rg.read(tmp_path / "a.h5", volume=True, **options)
    assert np.array_equal(volume.pixels[..., 0], TWO[1]) and volume.spacing == (2, 1, 1)
    assert np.array_equal(volume.valid, VOLUME > 50)
    hidden = rg.read(np.ma.masked_less(VOLUME, 9), volume=True, nodata=int(VOLUME.max()))
    assert np.array_equal(hidden.valid, (VOLUME >= 9) & (VOLUME.max() > VOLUME))


def test_bad_files_get_the_cause_and_the_remedy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hdf5("two.h5", raw=VOLUME, other=TWO)
    tifffile.imwrite("time.ome.tif", TWO, metadata=dict(axes="TZYX"))
    tifffile.imwrite("photo.tif", VOLUME[..., :3])
    tifffile.imwrite("cut.tif", np.tile(VOLUME, (1, 20, 20)))
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[:40_000])
    np.save("objects.npy", np.array([[[{}]]]))
    np.save("first.npy", np.zeros((2, 20, 20, 20)))
    zarr.save_group("deep.zarr", zarr_format=2, **{"a/b/c": VOLUME})
    header = Path("deep.zarr/a/b/c/.zarray")
    header.write_text(json.dumps(json.loads(header.read_text()) | {"filters": [{"id": "pickle"}]}))
    for name, words in {
        "two.h5": "holds volumes/other, volumes/raw; name one",
        "time.ome.tif": "axes TZYX",
        "photo.tif": "axes YXS",
        "cut.tif": "cut.tif",
        "objects.npy": "Python objects",
        "first.npy": "channel_axis=0",
        "deep.zarr": "pickled",
    }.items():
        with pytest.raises(ValueError, match=words):
            rg.read(name, volume=True)
    with pytest.raises(ValueError, match=r"shape \(5, 7, 6\), but the volume has \(5, 6, 7\)"):
        rg.build(VOLUME, VOLUME.swapaxes(1, 2), volume=True)
    for spacing in ((1, 1), (1, 0, 1), "111"):
        with pytest.raises(ValueError, match="three positive numbers"):
            rg.build(VOLUME, volume=True, spacing=spacing)
    with pytest.raises(ValueError, match="add `volume=True`"):
        rg.build(VOLUME, spacing=(1, 1, 1))


def test_without_the_flag_a_volume_is_read_as_before_with_a_hint(tmp_path, caplog):
    cube = membranes(cells(0, (24, 24, 24)))
    with caplog.at_level(logging.WARNING, "regiongraph"):
        rg.read(cube[..., :1] * 50 + 20 * np.sin(np.arange(24)))  # a spectrum in each pixel
        assert not caplog.text
        assert rg.build(cube).mean.size(1) == 24 and "add `volume=True`" in caplog.text
    with pytest.raises(ValueError, match=r"channel_axis=0.*add `volume=True`"):
        rg.build(np.zeros((10, 40, 50)))
    tifffile.imwrite(tmp_path / "a.tif", VOLUME)
    with pytest.warns(UserWarning, match="add `volume=True`"):
        assert rg.read(tmp_path / "a.tif").pixels.shape == (6, 7, 1)


def stored_tree():
    volume, ids = random_volume(0, (2, 3, 4), (5, 2, 3))
    graph = rg.features.affinities(rg.build(volume, ids), *affinities_of(ids))
    return rg.merge(graph, "ward")


def test_a_rag_file_and_a_pickle_keep_the_volume_its_spacing_and_its_lifted_edges(tmp_path):
    rg.save(tree := stored_tree(), tmp_path / "a.rag")
    fixture = Path(__file__).parents[1] / "rag" / "version-3.rag"
    for again in (rg.load(tmp_path / "a.rag"), rg.load(fixture), pickle.loads(pickle.dumps(tree))):
        assert_same_graph(again.cut(regions=9), tree.cut(regions=9))
        assert_same_tree(rg.merge(again.graph, "gasp"), rg.merge(tree.graph, "gasp"))
        assert again.graph.grid.georef.spacing == (5, 2, 3)


@pytest.fixture
def truth(command):
    tifffile.imwrite("truth.tif", (labels := cells(1)).astype(np.uint16))
    tifffile.imwrite("walls.tif", membranes(labels, level=0.02))
    tifffile.imwrite("cells.tif", np.uint8(25 * labels + noise(0, labels.shape) / 50))
    return labels


def test_the_command_writes_labels_a_table_a_preview_and_the_hierarchy(command, truth):
    outputs = "-o a.tif -o a.csv -o a.png -o a.rag -o a.ucm.tif --features shape,texture"
    command(f"segment cells.tif --volume --spacing 2,1,1 --regions 8 {outputs}")
    graph = rg.segment("cells.tif", volume=True, spacing=(2, 1, 1), regions=8)
    assert np.array_equal(tifffile.imread("a.tif"), graph.labels + 1)
    assert rg.read("a.tif", volume=True).spacing == (2, 1, 1)
    assert tifffile.imread("a.ucm.tif").shape == truth.shape
    table = pandas.read_csv("a.csv")
    np.testing.assert_allclose(table[["volume", "surface"]].T, [2 * graph.area, graph.perimeter])
    np.testing.assert_allclose(table[["pos_z", "bbox_z1"]].T, [graph.pos[:, 2], graph.bbox[:, 5]])
    with PIL.Image.open("a.png") as preview:
        assert preview.size == (32 + 4 + 32, 32 + 4 + 32)
    for words in ("a.rag", "a.tif --volume"):
        assert "32 x 32 x 16 voxels\nspacing        2, 1, 1" in command(f"info {words}")[0]

    command("segment a.rag --regions 8,3 -o b.tif -o b.png -o b.csv")
    assert np.array_equal(tifffile.imread("b.tif")[0], graph.labels + 1)
    expected = rg.metrics.evaluate(graph, truth)
    assert expected["f"] > 0.95
    for words in (
        "a.tif truth.tif --volume",
        "b.tif truth.tif --volume --level 1",
        "a.rag truth.tif",
    ):
        assert json.loads(command(f"evaluate {words} --json")[0]) == pytest.approx(expected)
    assert json.loads(command("evaluate a.rag truth.tif --levels --json")[0])["f"] >= expected["f"]


def test_the_command_takes_fragments_a_boundary_map_and_affinities(command, truth):
    np.save("fragments.npy", truth * 9 + cells(2, count=8))
    merging = "--criterion average_linkage -p gradient=walls.tif --threshold 0.6"
    command(f"segment cells.tif --volume --superpixels fragments.npy {merging} -o a.tif")
    assert rg.evaluate("a.tif", truth, volume=True)["vi"] < 0.3
    values, offsets = affinities_of(truth, level=0.1)
    hdf5("affinities.h5", affinities=np.uint8(255 * values))
    merging = f"-p affinities=affinities.h5 -p offsets={json.dumps(offsets).replace(' ', '')}"
    merging += " --superpixels pixels --criterion mutex_watershed"
    command(f"segment cells.tif --volume {merging} -o b.tif -o b.rag")
    assert rg.evaluate("b.tif", truth, volume=True)["vi"] < 0.02
    assert rg.evaluate("b.rag", truth)["vi"] < 0.02


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("-o a.gpkg", "a file of polygons (.gpkg)"),
        ("-o a.html", "the viewer (.html)"),
        ("--tile 512", "tiled mode"),
        ("--window 0,0,4,4", "--window"),
        ("--smooth", "--smooth"),
        ("--criterion general", "the model general"),
        ("--superpixels fast_slic", "fast_slic"),
        ("--features orientation", "the feature orientation"),
        ("--min-area 5m2", "--min-area 5m2"),
    ],
)
def test_the_command_refuses_by_name_what_a_volume_does_not_have(command, truth, words, name):
    notes = command(f"segment cells.tif --volume -o a.tif {words}", fails=True)[1]
    assert f"{name} is for 2D images, not for a volume" in notes[-1]
    assert not list(Path().glob("a.*"))


def test_python_refuses_the_same(tmp_path):
    volume, ids = random_volume(0)
    tree = rg.merge(graph := rg.build(volume, ids))
    methods = "felzenszwalb", "quickshift", "mr_maa_ws", "fast_felzenszwalb", "general"
    for call in (
        graph.to_geodataframe,
        lambda: rg.write(graph, tmp_path / "a.shp"),
        lambda: rg.write(tree, tmp_path / "a.html"),
        lambda: rg.segment(tree, tmp_path / "a.gpkg"),
        lambda: rg.segment_tiled(volume, tmp_path / "a.tif", threshold=1),
        lambda: rg.view(tree),
        lambda: rg.view(volume),
        lambda: rg.features.zonal(graph, np.zeros((6, 7))),
        lambda: rg.models.pool(graph, torch.ones(1, 3, 3)),
        lambda: rg.models.load("learned").boundaries(volume),
        lambda: rg.datasets.write_pairs(graph, [[0, 1]], [True], tmp_path / "a.geojson"),
        *(lambda name=name: rg.build(volume, name) for name in methods),
    ):
        with pytest.raises(ValueError, match="is for 2D images, not for a volume"):
            call()
    assert tree._repr_html_() is None and not list(tmp_path.iterdir())
