"""Samples and their map, through the routes."""

import json
from pathlib import Path

import numpy as np
import pytest

from regiongraph.training import from_samples
from regiongraph.training.interactive.query import least_sure
from tests.helpers import labels, write_tiff

SAMPLES = [("water", 5, 5), ("water", 9, 40), ("a <b>", 50, 8), ("a <b>", 30, 30), ("7", 55, 58)]


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr(from_samples, "_TREES", 15)


def add(page, *samples):
    new = [{"id": f"x{x}y{y}", "class": name, "at": [x + 0.5, y + 0.5]} for name, x, y in samples]
    return page.post("/samples", add=new).json


def class_map(page):
    data = np.frombuffer(page.get("/classes").data, np.uint8)
    return data[1 + 3 * data[0] :].reshape(2, *page.session.labels.shape)


@pytest.mark.parametrize(
    "line", ["scene.tif", "scene.tif --window 2,2,60,61 --bands 4,1", "plain.npy"]
)
def test_the_map_is_that_of_classify(client, command, line):
    np.save("plain.npy", labels("scene.tif"))
    page = client(line)
    add(page, *SAMPLES)
    facts = json.loads(page.get("/").text.split('id="facts">')[1].split("</script>")[0])
    command(f"{facts['server']['classify'].removeprefix('regiongraph ')} -o map.tif")
    assert np.array_equal(class_map(page)[0], labels("map.tif")) and labels("map.tif").max() == 3
    Path("own.tif").write_bytes(page.post("/classes/export", format="tif").data)
    assert np.array_equal(labels("own.tif"), labels("map.tif"))


def test_a_narrow_class_goes_by_pixels_as_in_classify(client, command, monkeypatch):
    monkeypatch.setattr(from_samples, "_narrow", lambda *given: np.arange(given[2]) == 1)
    test_the_map_is_that_of_classify(client, command, "scene.tif")


def test_a_class_keeps_its_colour_and_a_map_follows_the_file(client):
    page = client()
    first = add(page, *SAMPLES[2:4])["samples"]
    assert "two classes or more" in page.get("/classes").json["error"]
    later = add(page, *SAMPLES[:2], SAMPLES[4])["samples"]
    assert later[:2] == first and len({one["colour"] for one in later}) == 3
    assert class_map(page)[0].max() == 3
    page.post("/samples", remove=["x55y58"])
    assert class_map(page)[0].max() == 2
    assert client().get("/samples").json["samples"] == later[:4]


def test_stored_samples_open(client):
    """The file is never written again."""
    write_tiff("small.tif", np.repeat([[10, 90]] * 9, 10, axis=1).astype(np.uint8))
    page = client(f"small.tif --samples {Path(__file__).with_name('samples-version-1.geojson')}")
    found = [
        (one["class"], *np.round(one["at"], 3)) for one in page.get("/samples").json["samples"]
    ]
    assert found == [("sea", 2.5, 3.5), ("land", 15.5, 6.5)]
    assert class_map(page)[0, 0, ::10].tolist() == [2, 1]


def test_mistakes_name_their_remedy_and_change_nothing(client, command):
    page = client()
    for wrong in ({"class": " "}, {"colour": "red"}, {"at": [99, 1]}):
        assert (
            page.post("/samples", add=[{"id": "a", "class": "b", "at": [1, 1]} | wrong]).status_code
            == 400
        )
    assert not Path("scene.samples.geojson").exists()
    add(page, *SAMPLES)
    other = Path("scene.samples.geojson").read_text().replace('"class"', '"cover"')
    Path("scene.samples.geojson").write_text(other)
    assert "text in the property 'class'" in add(client(), ("new", 1, 1))["error"]
    assert Path("scene.samples.geojson").read_text() == other
    command("segment scene.tif -o scene.rag")
    assert (
        "no pixels to classify; give its --image"
        in client("scene.rag").get("/classes").json["error"]
    )


def test_the_most_uncertain_region_is_asked_about_once_and_well_inside():
    regions = np.repeat([[-1, 0, 1, 2]] * 20, 20, axis=1)
    uncertainty = np.array([100, 200, 0, 255], np.uint8)[regions]
    uncertainty[0, 40], uncertainty[9, 52], uncertainty[12, 30] = 255, 210, 110
    assert least_sure(regions, uncertainty, np.empty((0, 2))) == [52.5, 9.5]
    assert least_sure(regions, uncertainty, np.array([[52.5, 9.5]])) == [30.5, 12.5]
    assert least_sure(regions, 0 * uncertainty, np.empty((0, 2))) is None
