"""From an image to labels on a device: the schedule, what goes to the host, and the command."""

import logging
from functools import partial

import numpy as np
import pytest
import shapely
import torch
from scipy.ndimage import gaussian_filter

import regiongraph as rg
from regiongraph.cli import run
from regiongraph.image.georeference import Georeference
from regiongraph.io.annotations.corrections import Edit
from regiongraph.io.annotations.editor import EditedFile
from regiongraph.io.annotations.pairs import FORMAT, pair
from tests.helpers import assert_same_graph, labels, noise, same_partition, write_tiff

IMAGE = gaussian_filter(noise(0, (120, 150, 3)).astype(float), (2, 2, 0))
IN_TORCH = ["contrast", "ward", "average_linkage", "multicut", "multiresolution", "gsa"]
OTHERS = sorted({*rg.criteria.__all__} - {*IN_TORCH, "embedding", "general", "learned"})


def tensor(device, image=IMAGE):
    return torch.from_numpy(image).permute(2, 0, 1).to(device)


@pytest.mark.parametrize("criterion", IN_TORCH)
def test_from_image_to_labels_almost_nothing_goes_to_the_host(device, counted, criterion):
    image = tensor(device, (4 * IMAGE - 400).clip(0, 255).astype(np.uint8))
    with counted(float64=False) as counts:
        graph = rg.build(image, dtype=torch.float32)
        found = rg.merge(graph, criterion, schedule="device", regions=20, min_area=9).cut().labels
    assert found.device == device and 0 < found.max() < graph.num_nodes - 1
    assert counts.to_host < 0.01 * image.nbytes


@pytest.mark.parametrize(
    "criterion", [*IN_TORCH, *(pytest.param(name, marks=pytest.mark.thorough) for name in OTHERS)]
)
def test_the_schedule_gives_what_it_gives_on_the_cpu(device, criterion):
    image = IMAGE[:50, :60]
    ours, theirs = (
        rg.merge(rg.build(tensor(where, image)), criterion, schedule="device").cut(regions=12)
        for where in (device, "cpu")
    )
    assert_same_graph(ours.to("cpu"), theirs)


@pytest.mark.thorough
@pytest.mark.parametrize("criterion", [*OTHERS, "general", "learned"])
@pytest.mark.parametrize("schedule", ["device", "greedy"])
def test_every_criterion_runs_where_there_is_no_float64(
    device, counted, monkeypatch, criterion, schedule
):
    monkeypatch.setattr("regiongraph.utils.devices._WITHOUT_FLOAT64", device.type)
    with counted(float64=False):
        result = rg.segment(
            IMAGE[:50, :60], criterion=criterion, schedule=schedule, device=str(device)
        )
    assert result.mean.dtype == torch.float32 and result.area.sum() == 3000


def test_the_command_takes_the_schedule_of_the_device_and_says_so(device, tmp_path, capsys):
    source = write_tiff(tmp_path / "scene.tif", IMAGE[:60, :70])
    line = ["segment", str(source), "--device", str(device), "--regions", "9", "--overwrite"]
    line += ["-o", str(tmp_path / "a.tif"), "-o", str(tmp_path / "a.gpkg")]
    for more, schedule in ([], "device"), (["--schedule", "greedy"], "greedy"):
        assert run([*line, *more]) == 0
        said = "".join(capsys.readouterr())
        assert f"(contrast, {schedule})" in said and ("--schedule device" in said) == (not more)
        expected = rg.segment(source, regions=9, schedule=schedule).labels
        assert same_partition(labels(tmp_path / "a.tif"), expected)


def test_segment_in_float32_keeps_the_image_and_the_labels_on_the_device(device, counted):
    with counted(float64=False) as counts:
        result = rg.segment(IMAGE, regions=9, device=str(device), dtype="float32")
        assert result.labels.device == device and result.labels.max() == 8
    assert counts.to_host < 0.01 * IMAGE.size


def test_pairs_and_edits_give_what_they_give_on_the_cpu(device, tmp_path):
    edit = Edit.of(shapely.Polygon([(10, 8), (90, 12), (40, 75)])).feature
    file = EditedFile(tmp_path / "p.geojson", Georeference(IMAGE.shape[:2]), FORMAT)
    file.change(dict(a=edit, b=pair([[100, 100], [140, 20]], False)), [])
    options = dict(regions=1, schedule="greedy", pairs=file.path, features="shape")
    found, expected = (rg.segment(IMAGE, device=one, **options) for one in (str(device), "cpu"))
    assert found.labels.device == device and expected.num_nodes >= 3
    assert_same_graph(found.cpu(), expected)


def test_an_image_that_fills_the_device_is_done_in_tiles(
    device, counted, tmp_path, caplog, monkeypatch
):
    monkeypatch.setattr("regiongraph.tiling.source.has_dask", lambda: False)
    options = dict(criterion="average_linkage", threshold=2, device=str(device))
    with counted(most_bytes=IMAGE.nbytes / 4), caplog.at_level(logging.WARNING):
        made = rg.segment(IMAGE, tmp_path / "a.tif", schedule="greedy", **options)
        with pytest.raises(MemoryError, match="give `outputs`"):
            rg.segment(IMAGE, **options)
    assert "the device has run out of memory, so it is done in tiles" in caplog.text
    assert made["regions"][0] > 9
    expected = rg.segment(IMAGE, **options | dict(device="cpu")).labels
    assert same_partition(labels(tmp_path / "a.tif"), expected)


def test_tiles_that_fill_the_device_are_halved(device, counted, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("regiongraph.tiling.source.has_dask", lambda: False)
    image = gaussian_filter(noise(1, (200, 400)), 2)
    options = dict(criterion="average_linkage", threshold=2, schedule="mutual")
    segment = partial(rg.segment, image, tmp_path / "a.tif", device=str(device), **options)
    with counted(most_bytes=9 * rg.build(image).num_edges), caplog.at_level(logging.WARNING):
        assert segment()["tiles"] > 1
        with pytest.raises(MemoryError, match="leave out `tile`"):
            segment(tile=2000, overwrite=True)
    assert "done again in tiles of 128 pixels" in caplog.text
    assert same_partition(labels(tmp_path / "a.tif"), rg.segment(image, **options).labels)


def watching(module, seen):
    """Notes the device of each input to a layer of this class."""

    def note(layer, inputs):
        if isinstance(layer, module):
            seen.add(inputs[0].device)

    return torch.nn.modules.module.register_module_forward_pre_hook(note)


@pytest.mark.parametrize("tiles", [{}, dict(tile=32, workers=0)])
@pytest.mark.parametrize("network", ["superpixel gradient", "criterion gradient", "segat"])
def test_every_network_follows_the_device(device, tmp_path, network, tiles):
    rg.models.save(rg.models.Classifier("segat", ["a", "b"]), segat := tmp_path / "s.safetensors")
    options = {
        "superpixel gradient": dict(superpixel_param={"gradient": "learned"}),
        "criterion gradient": dict(criterion="average_linkage", param={"gradient": "learned"}),
        "segat": dict(superpixels=segat),
    }[network]
    image, seen = IMAGE[:32, :48].astype(np.uint8), set()
    segment = partial(rg.segment, image, tmp_path / "a.tif", threshold=0.1, device=str(device))
    with watching(torch.nn.Conv2d, seen):
        segment(**options, **tiles)
    assert seen == {device}
