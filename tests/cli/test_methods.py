"""Methods and their parameters from the command."""

import re
from functools import partial

import pytest

import regiongraph as rg
from tests.helpers import labels, write_tiff

pytestmark = pytest.mark.filterwarnings("always")


def assert_is(path, graph):
    assert (labels(path) == graph.labels.numpy() + 1).all()


def test_the_help_names_every_method(command):
    words = set(re.findall(r"\w+", command("segment --help")[0]))
    assert {*rg.criteria.__all__, *rg.superpixels.__all__} <= words


@pytest.mark.parametrize(
    "name", sorted({*rg.criteria.__all__} - {"learned", "general", "mutex_watershed"})
)
def test_every_criterion_with_no_level(command, name):
    _, notes = command(f"segment scene.tif --criterion {name} -o a.tif -o a.rag")
    command(f"segment scene.tif --criterion {name} -o b.tif")
    assert command("segment a.rag -o c.tif")[1] == []
    tree = rg.merge(rg.build("scene.tif"), name)
    stops = name in ("gsa", "lsa", "lsah", "multicut", "leiden", "normalised_cut")
    stops |= name in ("srm", "felzenszwalb", "gasp")
    assert [note.split()[0] for note in notes] == ([] if stops else ["chose"])
    for path in ("a.tif", "b.tif", "c.tif"):
        assert_is(path, tree.cut(regions=None if stops else rg.auto_level(tree)))
    assert rg.load("a.rag").cut().num_nodes == 1


@pytest.mark.parametrize(
    "flags, name, options",
    [
        (
            "-p scale=60 --param shape=0.5 -p weights=1,1,0,2.5",
            "multiresolution",
            dict(scale=60, shape=0.5, weights=[1, 1, 0, 2.5]),
        ),
        ("--threshold 2", "lsah", dict(threshold=2)),
        ("--threshold 2 --schedule greedy", "lsa", dict(threshold=2, schedule="greedy")),
        ("--threshold 200 --min-area 30", "multicut", dict(threshold=200, min_area=30)),
        ("--regions 5", "normalised_cut", dict(regions=5)),
        ("--regions 30 --min-area 60 -p hue=1", "contrast", dict(regions=30, min_area=60, hue=1)),
    ],
)
def test_parameters_as_in_python_and_again_from_the_file(command, flags, name, options):
    command(f"segment scene.tif --criterion {name} {flags} -o a.tif -o a.rag")
    command("segment a.rag -o b.tif")
    for path in ("a.tif", "b.tif"):
        assert_is(path, rg.merge(rg.build("scene.tif"), name, **options).cut())


def test_a_parameter_of_ones_own_criterion(command):
    command("segment scene.tif --criterion my.py:powered -p power=2 --threshold 10000 -o a.tif")
    assert_is("a.tif", rg.merge(rg.build("scene.tif"), "boundary_strength", threshold=100).cut())


def test_a_stored_method_merges_anew_where_a_cut_would_not_do(command):
    graph = rg.build("scene.tif")
    command("segment scene.tif --criterion multiresolution -p scale=60 -p shape=0.9 -o a.rag")
    command("segment a.rag -p scale=20 -o a.tif")
    assert_is("a.tif", rg.merge(graph, "multiresolution", scale=20, shape=0.9).cut())
    command("segment scene.tif --criterion lsah -o b.rag")
    assert "--param image" in command("segment b.rag --threshold 1 -o b.tif", fails=True)[1][0]
    command("segment b.rag --threshold 1 -p image=scene.tif -o b.tif")
    assert_is("b.tif", rg.merge(graph, "lsah", threshold=1).cut())
    command("segment b.rag --threshold 2 -p image=scene.tif -o c.rag")
    assert "not followed" in command("segment c.rag --threshold 3 -o c.tif", fails=True)[1][0]
    for stored in ("b.rag", "c.rag"):
        (note,) = command(f"segment {stored} --min-area 30 -o c.tif --overwrite")[1]
        assert "merge by contrast" in note


def test_a_least_area_alone_follows_the_chosen_level(command):
    chosen = command("segment scene.tif --min-area 400 -o a.tif")[1][0].split()[2]
    expected = rg.merge(rg.build("scene.tif"), regions=int(chosen), min_area=400).cut()
    assert expected.num_nodes < int(chosen)
    assert_is("a.tif", expected)


@pytest.mark.parametrize(
    "name, flags, options",
    [
        ("quickshift", "--size 30", {"size": 30}),
        ("felzenszwalb", "--size 30 --superpixel-param sigma=0", {"size": 30, "sigma": 0}),
        ("angle_watershed", "--superpixel-param neighbours=8", {"neighbours": 8}),
        ("mr_maa_ws", "--superpixel-param gradient=edges.tif", {"gradient": "edges.tif"}),
    ],
)
def test_superpixel_parameters(command, name, flags, options):
    write_tiff("edges.tif", rg.read("scene.tif").pixels[..., 0])
    command(f"segment scene.tif --superpixels {name} {flags} --regions 9999 -o a.tif")
    assert_is("a.tif", rg.build("scene.tif", partial(getattr(rg.superpixels, name), **options)))


@pytest.mark.parametrize(
    "flags, message",
    [
        ("-p scale=3", "contrast has no parameter 'scale'; it has area, hue, texture"),
        ("-p hue", "NAME=VALUE"),
        ("-p hue=nan", "hue must be a number"),
        ("--criterion lsa -p threshold=3", "--threshold"),
        ("--criterion leiden --threshold 3", "sets its own threshold"),
        ("--superpixels mr_maa_ws --size 9", "no parameter 'size'; it has gradient, radius"),
        ("--superpixels slic --superpixel-param compactness=high", "compactness"),
        ("--superpixel-param gradient=none.tif", "none.tif"),
    ],
)
def test_mistakes(command, flags, message):
    (note,) = command(f"segment scene.tif {flags} -o a.tif", fails=True)[1]
    assert message in note


def test_info_describes_a_method_with_its_parameters(command):
    out = command("info multiresolution")[0]
    assert "eCognition" in out and "shape=0.1, compactness=0.5" in out and ">>>" not in out
    assert command("info ward")[0].endswith("Parameters: none\n")
