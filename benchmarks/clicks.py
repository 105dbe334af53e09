"""Classifying by clicks in the viewer, with clicks that are simulated from labels.

python benchmarks/clicks.py DATA
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from sklearn.metrics import cohen_kappa_score
from tables import row, table

import regiongraph as rg
from regiongraph.viewer.server import application

CLASSES = dict(road=0x000000, building=0x646464, tree=0x007D00, grass=0x00FF00, water=0x000096)
COUNTS = 20, 50, 100


def session(scene, truth, how, seed, folder):
    """The kappa after each of the `COUNTS` of clicks, and the proposals that were skipped."""
    files = {kind: folder / f"{how}-{seed}.{kind}.geojson" for kind in ("pairs", "samples")}
    with rg.view(scene, port=0, no_browser=True, **files) as viewer:
        own, page = viewer.session, application(viewer.session).test_client()
    first, random = own.viewed["first"], np.random.default_rng(seed)
    names, tested, kappas, skipped = sorted(CLASSES), truth >= 0, [], []

    def post(path, **body):
        return page.post(path, json=dict(scene=own.scene, **body)).json

    def any_of(mask):
        return (random.choice(np.argwhere(mask))[::-1] + 0.5).tolist()

    regions = first.tree.cut(regions=first.regions).labels.numpy()
    for click in range(1, max(COUNTS) + 1):
        if click <= len(names):  # the user names each class, and clicks it once
            at = any_of(truth == click - 1)
        elif how == "a random pixel":
            at = any_of(tested)
        elif how == "a random region":
            at = any_of(tested & (regions == random.choice(np.unique(regions[tested]))))
        else:
            while at := post(f"/hierarchies/{first.id}/{first.regions}/sample", skipped=skipped)[
                "at"
            ]:
                if truth[int(at[1]), int(at[0])] >= 0:
                    break
                skipped.append(at)
        pixel = int(at[1]), int(at[0])
        tested[pixel] = False
        post("/samples", add=[{"id": f"n{click}", "class": names[truth[pixel]], "at": at}])
        if click in COUNTS:
            kappas.append(
                cohen_kappa_score(truth[tested], own.classifier.map().classes[tested] - 1)
            )
    return kappas, len(skipped)


def run(data, seeds, folder):
    colours = rg.read(data / "multispectral/zurich_classes.tif", nodata="off").pixels[..., :3]
    colours = colours.astype(int) @ [65536, 256, 1]
    truth = np.select([colours == CLASSES[name] for name in sorted(CLASSES)], range(5), -1)
    table("each click is", *(f"kappa after {count}" for count in COUNTS), "skipped")
    for how in ("proposed", "a random pixel", "a random region"):
        runs = [session(data / "multispectral/zurich.tif", truth, how, i, folder) for i in seeds]
        kappas, skipped = map(np.array, zip(*runs, strict=True))
        cells = (f"{one.mean():.3f} ± {one.std(ddof=1):.3f}" for one in kappas.T)
        row(how, *cells, f"{skipped.mean():.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=8)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        run(arguments.data, range(arguments.runs), Path(temporary))
