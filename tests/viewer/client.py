"""What a script asks of the server."""

from pathlib import Path

import numpy as np

from regiongraph.viewer.routes import shown_by
from regiongraph.viewer.server import application
from tests.helpers import labels

MARKS = [
    dict(id="a", same=True, ends=[[5.5, 5.5], [20.5, 9.5]]),
    dict(id="b", same=False, ends=[[40.5, 40.5], [55.5, 30.5]]),
]


class Client:
    """Asks as the page does."""

    def __init__(self, first):
        self.first, self.raw = first, application(first).test_client()
        self.get = self.raw.get

    @property
    def session(self):
        return shown_by(self.first)

    def post(self, path, **body):
        return self.raw.post(path, json=dict(scene=self.session.scene) | body)

    def about(self, name="first"):
        return self.get("/status").json["hierarchies"][name]

    def level(self, regions, name="first"):
        return f"/hierarchies/{self.about(name)['id']}/{regions}"

    def labels(self, regions, name="first", query=""):
        """Those of the export, which must be those that the page is sent."""
        data = self.post(f"{self.level(regions, name)}/export?{query}", format="tif").data
        Path("exported.tif").write_bytes(data)
        found = labels("exported.tif")
        sent = np.frombuffer(self.get(f"{self.level(regions, name)}/labels?{query}").data, "<i4")
        starts, values = sent[1 + sent[0] :].reshape(2, -1)
        assert np.array_equal(values.repeat(np.diff(starts, append=found.size)) + 1, found.ravel())
        return found

    def edit(self, regions, gesture, *points):
        """Gives the change, or the error."""
        change = self.post(f"{self.level(regions)}/edit", gesture=gesture, points=points).json
        return change["error"] if "error" in change else self.send(**change) or change

    def send(self, add, remove):
        assert (
            "error" not in self.post("/marks", add=add, remove=[one["id"] for one in remove]).json
        )

    def fit(self):
        self.post("/marks", add=MARKS)
        assert "error" not in self.post("/fit").json
        return self.post(f"/hierarchies/{self.about('fitted')['id']}/model").json


def by_command(command, about, regions, flags=""):
    for line in f"{about['command']} --regions {regions} {flags} -o again.tif".split(" && "):
        command(line.removeprefix("regiongraph ") + " --overwrite")
    return labels("again.tif")
