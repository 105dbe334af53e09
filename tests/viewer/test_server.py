import io
import json
import shlex
import socket
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio

import regiongraph as rg
from regiongraph.viewer.server import Viewer, application
from tests.helpers import UTM, labels, write_tiff
from tests.viewer.client import MARKS, by_command


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--bands 4,1 --window 8,4,50,40 --nodata -1 --criterion my.py:powered -p power=0.5",
        "--superpixels slic --size 20 --superpixel-param compactness=5 --threshold 3",
        "--criterion ward --schedule mutual",
        "--criterion ward --schedule parallel",
        "--criterion ward --schedule mutual --threshold 90000",
        "--criterion multiresolution -p scale=40",
        "--criterion lsah",
        "--criterion normalised_cut --regions 6",
        "--criterion learned --bands 1-3",
        "--criterion general --object-size 20",
    ],
)
def test_the_command_on_the_page_gives_the_level_on_screen(client, command, flags):
    page = client(f"scene.tif {flags}")
    for regions in (3, 12 if "general" in flags else 40):  # which has few superpixels
        assert np.array_equal(page.labels(regions), by_command(command, page.about(), regions))
        assert labels("again.tif").max() == regions


@pytest.mark.parametrize(
    ("stored", "line"),
    [
        ("", "scene.tif --window 2,2,60,60"),
        ("", "scene.tif --criterion learned --bands 1-3"),
        ("", "scene.tif --criterion general --object-size 200"),
        ("--criterion ward", "scene.rag"),
        ("--criterion learned", "scene.rag --image scene.tif"),
    ],
)
def test_the_saved_model_gives_the_fitted_hierarchy(client, command, stored, line):
    write_tiff("scene.tif", rg.read("scene.tif").pixels[..., :3])
    if stored:
        command(f"segment scene.tif {stored} -o scene.rag")
    Path("scene-model-1.safetensors").write_text("someone's")
    page = client(line)
    assert page.fit()["hierarchies"]["fitted"]["model"] == "scene-model-2.safetensors"
    assert Path("scene-model-1.safetensors").read_text() == "someone's"
    model = rg.models.load("scene-model-2.safetensors")
    assert (model.base is not None) == ("learned" in stored + line)
    about = page.about("fitted")
    for regions in (about["regions"], 2):
        assert np.array_equal(page.labels(regions, "fitted"), by_command(command, about, regions))


def test_train_takes_the_same_marks_and_gives_the_same_model(client, command):
    client().fit()
    out, _ = command("train edge-scorer scene.tif --pairs scene.pairs.geojson -o m.safetensors")
    assert "of 2 labelled pairs; wrote m.safetensors\n" in out
    assert Path("m.safetensors").read_bytes() == Path("scene-model-1.safetensors").read_bytes()


def test_a_stored_hierarchy_opens_at_its_level_and_runs_no_code(client, command):
    command("segment scene.tif --criterion my.py:weak_border --regions 9 -o scene.rag")
    Path("my.py").write_text("raise SystemExit")
    page, graph = client("scene.rag"), rg.load("scene.rag").cut(regions=9)
    assert page.about()["regions"] == 9
    found = page.get(f"{page.level(9)}/regions/4").json
    assert "costs" not in found and float(dict(found["features"])["area"]) == graph.area[3]
    painted, real = (one.get("/arrays/band/0").data for one in (page, client()))
    assert painted != real == client("scene.rag --image scene.tif").get("/arrays/band/0").data


def test_the_cheapest_border_of_a_level_is_the_next_merge(client):
    page, tree = client(), rg.merge(rg.build("scene.tif"))
    found = [page.get(f"{page.level(7)}/regions/{i + 1}").json["costs"] for i in range(7)]
    costs = [float(cost) for one in found for cost in one.values()]
    assert len(costs) == tree.cut(regions=7).num_edges
    assert min(costs) == pytest.approx(float(tree.costs[-6]))


def test_exports(client):
    page = client()

    def export(format, **more):
        return io.BytesIO(page.post(f"{page.level(5)}/export", format=format, **more).data)

    assert "scene-5.prj" in zipfile.ZipFile(export("shp")).namelist()
    full, simple = (geopandas.read_parquet(export("parquet", simplify=by)) for by in (0, 3))
    assert len(full) == 5 and simple.count_coordinates().sum() < full.count_coordinates().sum()
    assert b'"regions": 5,' in export("html").read()
    assert "format must be" in json.load(export("../../x"))["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example:8765"},
        {"Host": "localhost.rebound.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Referer": "http://other.example/localhost"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_sites_and_host_names_are_refused(client, headers):
    page = client()
    body = dict(scene=page.session.scene, add=MARKS)
    assert page.raw.post("/marks", json=body, headers=headers).status_code == 403
    assert page.get("/", headers=headers).status_code == 403
    assert not Path("scene.pairs.geojson").exists()
    own = {"Host": "127.0.0.1:1", "Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-origin"}
    assert len(page.raw.post("/marks", json=body, headers=own).json["marks"]) == 2


def test_no_file_is_served_and_wrong_requests_change_nothing(client):
    page = client()
    for path in ("/scene.tif", "/static/main.js", "/arrays/../my.py", "/arrays/%2e%2e%2fmy.py"):
        assert page.get(path).status_code == 404
    as_form = json.dumps(dict(scene=page.session.scene, add=MARKS))
    assert page.raw.post("/marks", data=as_form, content_type="text/plain").status_code == 415
    assert page.post("/marks", add=MARKS, scene="another").status_code == 404
    for wrong in (
        dict(same="no"),
        dict(id=None),
        dict(ends=[[1, 2]]),
        dict(ends=[[1, 2], [99, 2]]),
    ):
        assert page.post("/marks", add=[MARKS[0], MARKS[1] | wrong]).status_code == 400
    assert "label some pairs first" in page.post("/fit").json["error"]
    assert page.get(f"{page.level(5)}/regions/6").status_code == 400
    assert not Path("scene.pairs.geojson").exists()


def test_it_listens_on_loopback_and_takes_a_free_port_unless_told(command, monkeypatch):
    found, opened = [], []
    monkeypatch.setattr(Viewer, "wait", lambda one: one.close() or found.append(one.url))
    monkeypatch.setattr("webbrowser.open", opened.append)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        _, notes = command(f"view scene.tif --port {port}", fails=True)
        assert f"port {port} is in use; give another --port" in notes[-1]
        monkeypatch.setattr("regiongraph.api.view.DEFAULT_PORT", port)
        command("view scene.tif")
    command("view scene.tif")
    assert found[0].startswith("http://127.0.0.1:") and found[0] != found[1]
    assert found[1] == f"http://127.0.0.1:{port}/" and opened == found


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("view big.tif --window 0,0,6000,5000", "the limit is 25 megapixels"),
        ("view big.tif --criterion none", "none"),
        ("view scene.tif --reference scene.tif", "must be polygons"),
        ("view scene.tif --samples scene.pairs.geojson", "the same file"),
        ("segment big.tif -o a.html", "--window 0,0,2048,2048"),
        ("segment scene.tif --tile 32 -o a.html", "which tiled mode does not have"),
        ("view none.tif", "does not exist"),
        ("view scene.tif big.tif", "one image, not 2"),
        ("view scene.tif --regions 5,9", "one level"),
        ("view scene.tif --image scene.tif", "goes with a .rag"),
        ("view scene.tif --pairs marks.csv", "end it in .geojson"),
        ("view scene.tif --pairs other.geojson", "as pairs"),
        ("view big.tif --window 0,0,8,8 --nodata 0", "no valid pixel"),
    ],
)
def test_mistakes_name_their_remedy(command, line, message):
    layout = dict(width=6000, height=5000, count=1, dtype="uint8", tiled=True, sparse_ok=True)
    rasterio.open("big.tif", "w", "GTiff", **layout, **UTM).close()
    rg.write(rg.build("scene.tif", "slic"), "other.geojson")
    port = ["--port", "0"] * line.startswith("view")
    assert message in command(f"{line} {shlex.join(port)}", fails=True)[1][-1]


def test_a_page_in_python_wants_a_hierarchy(tmp_path, monkeypatch):
    tree = rg.merge(rg.build(np.arange(400.0).reshape(2, 2, 100), "pixels"), regions=3)
    with pytest.raises(TypeError, match="shows a hierarchy"):
        rg.write(tree.cut(), tmp_path / "a.html")
    rg.write(tree, tmp_path / "a.html")
    text = (tmp_path / "a.html").read_text()
    assert '"regions": 3,' in text and 13 <= text.count('id="array/band/') <= 16
    monkeypatch.setattr("regiongraph.viewer.page._NOTEBOOK_PIXELS", 3)
    assert "too large to embed" in tree._repr_html_()
    del tree.graph.grid
    assert tree._repr_html_() is None


def test_an_error_on_the_page_names_the_flag(session_of, monkeypatch):
    def full(_):
        raise OSError(28, "full")

    session = session_of("scene.tif")
    monkeypatch.setattr("os.fsync", full)
    answer = application(session).test_client().post("/marks", json=dict(scene=session.scene))
    assert "start again with --pairs" in answer.json["error"]
