"""Every code block of the README and the manual runs, as do the examples in the command's help."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import tifffile
import timm

import regiongraph as rg
from regiongraph.cli import run
from regiongraph.datasets.synthetic import cover_points, farmland
from regiongraph.engines.method import parameters_of
from regiongraph.io.annotations.pairs import read_lines
from regiongraph.viewer.server import Viewer
from tests import public
from tests.cli.conftest import OWN
from tests.helpers import blotchy, by_nearest_colour, land, land_folder, mark_pairs, put, write_tiff
from tests.products import landsat, sentinel2
from tests.volumes.scenes import affinities_of, cells, membranes

ROOT = Path(__file__).parents[1]


def blocks(page):
    """The language, the title and the text of each."""
    return re.findall(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', page.read_text(), re.S | re.M)


def lines(text):
    found = (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines())
    return list(filter(None, found))


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if blocks(page)]
ARCHITECTURE = ROOT / "docs" / "architecture.md"


@pytest.fixture(scope="module")
def files(farms, tmp_path_factory):
    """Those that the pages take the reader to have."""
    root = tmp_path_factory.mktemp("reader")
    image, truth = farmland(size=128)
    place = dict(crs=image.crs, transform=image.transform)
    write_tiff(root / "scene.tif", image.pixels, **place)
    write_tiff(root / "edges.tif", image.pixels[..., 0], **place)
    for i, name in enumerate(["B02", "B03", "B11"]):
        write_tiff(root / f"{name}.jp2", image.pixels[..., i], "JP2OpenJPEG", **place)
    rasterio.shutil.copy(root / "scene.tif", root / "mosaic.vrt", driver="VRT")
    for name in ("reference.gpkg", "farm.gpkg"):
        rg.write(rg.build(image, truth), root / name)
    cover_points(0, [6], size=128)[0].drop(columns="region").to_file(root / "samples.gpkg")
    write_tiff(root / "height.tif", image.pixels[..., 3] / 200, **place)
    shutil.copy(root / "farm.gpkg", root / "parcels.gpkg")
    (root / "my.py").write_text(OWN)
    shutil.copytree(farms, root / "farms")
    shutil.copytree(farms / "val" / "images", root / "photos")
    pixels, fields = blotchy(0)
    farm = rg.read(write_tiff(root / "farm.tif", pixels))
    put(root / "photos" / "farm.png", pixels)
    mark_pairs(farm, fields, root / "farm.pairs.geojson")
    (root / "marks").mkdir()
    mark_pairs(rg.read(pixels), fields, root / "marks" / "farm.geojson")
    land_folder(root / "town")
    write_tiff(root / "town.tif", land(4)[0])
    rg.save(rg.merge(rg.build(root / "town.tif")), root / "town.rag")
    rg.models.save(by_nearest_colour(), root / "classifier.safetensors")
    truth = cells(0, (8, 16, 16))
    volume = dict(images=truth, masks=truth, boundaries=membranes(truth))
    volume["fragments"] = 9 * truth + cells(1, truth.shape)
    for (name, values), file in zip(
        volume.items(), ["volume", "truth", "boundaries", "fragments"], strict=True
    ):
        for path in (
            root / f"{file}.tif",
            *(root / f"volumes/{split}/{name}/a.tif" for split in ("train", "val")),
        ):
            path.parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(path, values)
    np.save(root / "affinities.npy", affinities_of(truth)[0][:6])
    shutil.make_archive(root / "sentinel2", "zip", root, sentinel2(root).name)
    shutil.make_archive(bundle := landsat(root), "tar", bundle)
    return root


@pytest.fixture
def shell(files, tmp_path, monkeypatch):
    """Runs a line in this process, with one step for any minutes, no download and no browser."""
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Viewer, "wait", lambda viewer: viewer.close() or viewer.session.page())
    monkeypatch.setattr("webbrowser.open", lambda _: None)
    create = timm.create_model
    monkeypatch.setattr(timm, "create_model", lambda name, *_, **options: create(name, **options))

    def execute(program, *words):
        if program == "regiongraph":
            assert run(shlex.split(re.sub(r"--minutes \d+", "--steps 1", shlex.join(words)))) == 0
        elif program == "python":
            monkeypatch.setattr(sys, "argv", list(words))
            runpy.run_path(str(ROOT / words[0]), run_name="__main__")
        elif program == "make":
            subprocess.run(["make", "-n", *words], cwd=ROOT, check=True)
        else:
            assert program == "pip"
            dry = "--dry-run", "--no-index", "--no-build-isolation"
            subprocess.run([sys.executable, "-m", "pip", *words, *dry], cwd=ROOT, check=True)

    return execute


def replacing(words):
    """The lines of a page are alternatives, which may name the same output."""
    writes = words[0] == "regiongraph" and "-o" in words
    return [*words, "--overwrite"] if writes else words


@pytest.mark.parametrize("page", [p for p in PAGES if p != ARCHITECTURE], ids=lambda p: p.name)
def test_every_block_of_a_page_runs(page, shell):
    names = {}
    for language, title, text in blocks(page):
        if title:
            Path(title).write_text(text)
        if language == "python":
            exec(text, names)
        elif language == "json":
            Path("shown.geojson").write_text(text)
            assert read_lines("shown.geojson").same.tolist() == [True]
        else:
            assert language == "sh"
            for words in lines(text):
                shell(*replacing(words))


def test_the_examples_in_each_commands_help_run(shell):
    shell("regiongraph", "segment", "scene.tif", "-o", "labels.tif")
    for name, command in public.commands().items():
        examples = lines(command.epilog.split("Examples:")[1])
        assert examples[0][:2] == ["regiongraph", name]
        for words in examples:
            shell(*words)


@pytest.mark.slow
def test_one_file_and_one_line_add_each_thing_to_the_package(shell):
    shutil.copytree(ROOT / "regiongraph", "regiongraph")
    *additions, (_, _, commands) = blocks(ARCHITECTURE)
    for _, title, text in additions:
        with open(title, "a") as file:
            file.write(text)
    for seed, split in enumerate(["train", "train", "val"]):
        put(Path(f"orchards/orchards_{split}/{seed}.png"), land(seed)[0])
        put(Path(f"orchards/orchards_{split}/labels/{seed}.png"), np.uint8(land(seed)[1]))
    each = [words[1:] for words in lines(commands)]
    script = f"from regiongraph.cli import run; assert not any(map(run, {each}))"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    assert "9 regions from 256 superpixels (glints" in said.stdout
    assert re.search("town.tif: (grass|tree|track) ", said.stdout)


@pytest.mark.parametrize(
    "line",
    [
        "papers.sh",
        *(
            f"trained.sh d {part}"
            for part in (
                "shipped",
                "general",
                "general-data",
                "fine-tuned",
                "card",
                "engines",
                "encoders",
                "land-cover",
            )
        ),
    ],
)
def test_the_benchmarks_that_take_hours_give_valid_commands(line, tmp_path):
    for name, body in dict(regiongraph='echo "$@"', python='test -f "$1"').items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    said = subprocess.check_output(["sh", *line.split()], cwd=ROOT / "benchmarks", env=path)
    for name, *words in map(str.split, said.decode().splitlines()):
        given = public.commands()[name].make_context(name, words).params
        assert name == "evaluate" or given["model"] in public.catalogue.MODELS
    assert said


def test_the_page_of_methods_names_each_with_its_parameters():
    tables = (ROOT / "docs" / "methods.md").read_text()
    parts = tables.split("## Superpixels")
    for module, rows in zip((rg.criteria, rg.superpixels), parts, strict=True):
        for name in module.__all__:
            (line,) = (line for line in rows.splitlines() if line.startswith(f"| `{name}`"))
            for key in parameters_of(getattr(module, name)).keys() - {"image", "regions"}:
                assert f"`{key}" in line, (name, key)


def test_the_table_of_the_api_lists_every_public_name_and_no_other():
    rows = re.findall(r"^\| `rg(\S*)` \| (.*?) \|", (ROOT / "docs" / "api.md").read_text(), re.M)
    listed = [f"regiongraph{m}.{name}" for m, names in rows for name in re.findall(r"\w+", names)]
    top_level = [name for name, item in public.names() if "." not in item.__qualname__]
    assert sorted(listed) == sorted(top_level)


def test_the_architecture_names_only_files_that_exist():
    prose = re.sub(r"```.*?```", "", ARCHITECTURE.read_text(), flags=re.S)
    named = set(re.findall(r"`([\w/]+(?:\.py|/))`", prose)) - {"site/"}
    roots = ROOT, *(path for path in (ROOT / "regiongraph").glob("**/"))
    assert len(named) > 30 and [n for n in named if not any((r / n).exists() for r in roots)] == []
