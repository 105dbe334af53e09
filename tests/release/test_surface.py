"""Programs written against a release keep working. The lists beside this file are never edited."""

import ast
from functools import reduce
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest

import regiongraph as rg
from regiongraph.cli import run
from tests import public
from tests.helpers import by_nearest_colour, land, write_tiff

HERE = Path(__file__).parent
RELEASED = [
    line
    for pattern in ("public-*.txt", "attributes-*.txt")
    for path in sorted(HERE.glob(pattern))
    for line in path.read_text().splitlines()
]


def parameters(signature):
    """The positional and the keyword-only ones as (name, default), and whether it has **."""
    given = ast.parse(f"def f{signature}: pass").body[0].args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults

    def named(names, defaults):
        pairs = zip(names, defaults, strict=True)
        return [(name.arg, default and ast.unparse(default)) for name, default in pairs]

    return named(given.args, defaults), named(given.kwonlyargs, given.kw_defaults), given.kwarg


def is_compatible(old, new):
    if old == new:
        return True
    (positional, keywords, rest), (now, keywords_now, rest_now) = map(parameters, (old, new))
    added = now[len(positional) :] + [one for one in keywords_now if one not in keywords]
    return (
        now[: len(positional)] == positional
        and set(keywords) <= set(keywords_now)
        and all(default is not None for _, default in added)
        # Beside **parameters, a new name would take one that users may pass to their own function.
        and (not rest or (rest_now is not None and not added))
    )


@pytest.mark.parametrize(
    "old, new, compatible",
    [
        ("(a, *, b=1)", "(a, c=2, *, d=None, b=1)", True),
        ("(a, b=1)", "(a, b=2)", False),
        ("(a, b=1)", "(a, *, b=1)", False),
        ("(a, b=1)", "(a, c=1, b=1)", False),
        ("(a, *, b=1)", "(a)", False),
        ("(a)", "(a, *, b)", False),
        ("(a, **more)", "(a, *, b=1, **more)", False),
        ("(a, **more)", "(a)", False),
    ],
)
def test_what_counts_as_compatible(old, new, compatible):
    assert is_compatible(old, new) == compatible


def test_every_released_name_parameter_default_flag_and_route_is_kept():
    today = {name: rest for name, _, rest in (line.partition("(") for line in public.lines())}
    released = [line.partition("(") for line in RELEASED]
    assert len(released) > 250
    assert [name for name, _, _ in released if name not in today] == []
    assert [n for n, _, old in released if not is_compatible(f"({old}", f"({today[n]}")] == []


def test_the_released_attributes_are_there_and_not_only_documented(farms):
    graph = rg.build(image := rg.read(land(0)[0]))
    instances = [
        *(image, graph, tree := rg.merge(graph), rg.metrics.levels(tree, land(0)[1] + 1)),
        *(rg.datasets.LabelledImages(farms), rg.datasets.RegionGraphDataset(farms, "val")),
        *(rg.models.Classifier("node-gat", 2), rg.models.DeepMerge(), rg.models.Learned()),
    ]
    by_class = {type(one): one for one in instances}
    attributes = [line.split(".") for line in RELEASED if not {" ", "("} & set(line)]
    assert len(attributes) > 30
    for _, *path, name in attributes:
        assert hasattr(by_class[reduce(getattr, path, rg)], name), (path, name)


FEATURES = (
    "area,mean_1,mean_2,mean_3,std_1,std_2,std_3,perimeter,"
    "bbox_x0,bbox_y0,bbox_x1,bbox_y1,pos_x,pos_y"
)
LEVELS = f"region,level,parent,source_id,{FEATURES}"


@pytest.mark.parametrize(
    "line, columns",
    [
        ("segment a.tif -o out.gpkg", f"region,{FEATURES},geometry"),
        ("segment a.tif -o out.shp", f"region,{FEATURES},geometry"),
        ("segment a.tif --superpixels ids.tif --regions 3,2 -o out.csv", LEVELS),
        ("segment a.tif --superpixels ids.tif --threshold 1,2 --workers 0 -o out.csv", LEVELS),
        ("predict m.safetensors a.tif -o out.csv", "region,class,name,confidence,area"),
        ("predict m.safetensors a.tif --workers 0 -o out.csv", "region,class,name,confidence,area"),
        (
            "evaluate a.rag ids.tif --levels -o out.csv",
            "regions,precision,recall,f,qr,covering,pri,vi,cost",
        ),
    ],
)
def test_the_released_output_columns(line, columns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tiff("a.tif", land(0)[0])
    write_tiff("ids.tif", np.uint8(land(0)[1]))
    rg.save(rg.merge(rg.build("a.tif")), "a.rag")
    rg.models.save(by_nearest_colour(), "m.safetensors")
    assert run(line.split()) == 0
    read = pandas.read_csv if line.endswith(".csv") else geopandas.read_file
    later = ["area_m2", "perim_m" if line.endswith(".shp") else "perimeter_m"]
    released, geometry, _ = columns.partition(",geometry")
    expected = [
        *released.split(","),
        *later * ("evaluate" not in line),
        *["geometry"] * bool(geometry),
    ]
    assert list(read(line.split()[-1])) == expected


def test_the_released_scores():
    ids = land(0)[1] + 1
    released = (
        "precision recall f gose guse te ose use mi qr covering pri vi achievable_accuracy "
        "undersegmentation segments objects boundary_precision boundary_recall uniformity psnr"
    )
    assert set(released.split()) <= rg.metrics.evaluate(ids, ids, image=land(0)[0]).keys()
    assert {"accuracy", "f1", "iou", "classes", "confusion"} <= rg.metrics.classes(ids, ids).keys()
    assert {"area", "segment", "ose", "use", "mi", "qr"} <= set(rg.metrics.objects(ids, ids))
