"""Object-based image analysis. Prints the tables of docs/results/obia.md.

python benchmarks/obia.py DATA [accuracy] [features] [outlines]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import geopandas
import numpy as np
import shapely
from rasterio import Affine
from skimage.feature import graycomatrix, graycoprops
from skimage.measure import regionprops, regionprops_table
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import cohen_kappa_score
from tables import row, table

import regiongraph as rg
from regiongraph.image.image import georeference_of
from regiongraph.io.annotations.masks import read_raster
from regiongraph.io.annotations.polygons import rasterise

# The image, its labels, the values that mean unlabelled, and the points of a class.
SCENES = {
    "Zurich": ("multispectral/zurich.tif", "multispectral/zurich_classes.tif", [0xFFFFFF], 20),
    **{
        name: (f"{folder}/img_dir/*", f"{folder}/ann_dir/*", [0], 20)
        for name in ("Potsdam", "Vaihingen", "LoveDA")
        for folder in [f"benchmark_crops/{name.lower()}_dataset"]
    },
    "Dubai": ("dubai/val/images/*", "dubai/val/masks/*", [0, 0x9B9B9B], 20),
    "Salinas-A": ("multispectral/SalinasA_corrected.mat", "multispectral/SalinasA_gt.mat", [0], 3),
}


def kappas(image, samples, truth, trained, tested, seed):
    """Of a forest on pixels and of `rg.classify`; `trained` and `tested` are flat indices."""
    pixels, truth = image.pixels.reshape(truth.size, -1), truth.ravel()
    forest = RandomForestClassifier(random_state=seed).fit(pixels[trained], truth[trained])
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        rg.classify(image, path := Path(folder) / "map.tif", samples=samples, column="id")
        seconds, ours = time.perf_counter() - start, read_raster(path).ids.data.ravel()
    said = forest.predict(pixels[tested]), ours[tested]
    return *(cohen_kappa_score(truth[tested], one) for one in said), seconds


def from_points(image, truth, count, seed):
    random, kinds = np.random.default_rng(seed), np.unique(truth[truth > 0])
    at = np.concatenate([random.choice(np.flatnonzero(truth == k), count, False) for k in kinds])
    rows, columns = np.divmod(at, truth.shape[1])
    points = geopandas.points_from_xy(*(image.transform @ (columns + 0.5, rows + 0.5)))
    samples = geopandas.GeoDataFrame({"id": truth.ravel()[at]}, geometry=points, crs=image.crs)
    return kappas(image, samples, truth, at, np.setdiff1d(np.flatnonzero(truth), at), seed)


def accuracy(data):
    def report(name, samples, results):
        pixels, ours, seconds = np.array(results).T
        spread = f"{ours.min():.3f} to {ours.max():.3f}"
        row(
            name,
            samples,
            f"{pixels.mean():.3f}",
            f"{ours.mean():.3f}",
            spread,
            f"{np.median(seconds):.1f}",
        )

    table("scene", "samples", "forest on pixels", "`classify`", "its range", "seconds")
    for name, (images, masks, ignored, count) in SCENES.items():
        image, labels = rg.read(min(data.glob(images))), read_raster(min(data.glob(masks)))
        ids = labels.in_colour().ids.data
        values, sizes = np.unique(ids, return_counts=True)
        kinds = [value for value in values[sizes > 300] if value not in ignored]
        truth = sum((ids == value) * (i + 1) for i, value in enumerate(kinds))
        report(
            name, f"{count} points a class", [from_points(image, truth, count, s) for s in range(5)]
        )

    image = rg.read(data / "objects/samples/val/images/chiapas.tif")
    polygons = geopandas.read_file(data / "objects/samples/val/polygons/chiapas.gpkg")
    polygons["id"] = np.unique(polygons["class"], return_inverse=True)[1] + 1
    rows = rasterise(polygons.geometry, georeference_of(image))
    truth, every = np.append(polygons["id"], 0)[rows], np.arange(len(polygons))

    def from_polygons(used, seed):
        known = np.isin(rows, used)
        split = np.flatnonzero(known), np.flatnonzero((rows >= 0) & ~known)
        return kappas(image, polygons.iloc[used], truth, *split, seed)

    def half(seed):
        shuffled = polygons.sample(frac=1, random_state=seed)
        return shuffled.index[shuffled.groupby("id").cumcount() % 2 == seed % 2]

    report("Chiapas", "every other polygon", [from_polygons(every[i::2], i) for i in (0, 1)])
    report("Chiapas", "60 random halves", [from_polygons(half(s), s) for s in range(60)])


def timed(function, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def features(data):
    pixels = rg.read(data / "multispectral/zurich.tif").pixels
    pixels = np.pad(pixels, ((0, 2048 - 622), (0, 2048 - 782), (0, 0)), "symmetric")
    graph = rg.segment(pixels, regions=50_000, criterion="ward")
    labels, brightness = graph.labels.numpy() + 1, pixels.mean(axis=-1)
    shape = ["eccentricity", "orientation", "axis_major_length", "axis_minor_length", "solidity"]

    def textures():
        low, high = np.percentile(brightness, [1, 99])
        grey = ((brightness - low) * 32 / (high - low)).clip(0, 31).astype(np.uint8)
        for region in regionprops(labels):
            own = np.where(region.image, grey[region.slice], 32)
            counts = graycomatrix(own, [1], np.arange(4) * np.pi / 4, 33, symmetric=True)
            counts = counts[:32, :32].sum(axis=3, keepdims=True)
            for name in ("contrast", "homogeneity", "entropy", "correlation"):
                graycoprops(counts, name)

    table("features", "ours, seconds", "scikit-image, seconds", "times as fast")
    for name, peer in dict(
        shape=lambda: regionprops_table(labels, properties=shape), texture=textures
    ).items():
        ours = timed(lambda name=name: getattr(rg.features, name)(graph), 4)
        theirs = timed(peer, 1)
        row(f"`{name}`", f"{ours:.3f}", f"{theirs:.1f}", f"{theirs / ours:.0f}")


def right_angles(polygons):
    """The share of the corners that are within 2 degrees of a right angle."""
    cosines = []
    for ring in shapely.get_rings(shapely.simplify(polygons, 1e-6)):
        sides = np.diff(shapely.get_coordinates(ring), axis=0)
        sides /= np.linalg.norm(sides, axis=1, keepdims=True)
        cosines.append((sides * np.roll(sides, 1, axis=0)).sum(axis=1))
    return (np.abs(np.concatenate(cosines)) < np.sin(np.radians(2))).mean()


def outlines(data, split="val"):
    """The reference polygons are those of the masks, so they have the steps of pixels too."""
    styles = {"none": {}, "`--smooth`": dict(smooth=True), "`--regularise`": dict(regularise=True)}
    scores, shapes = {name: [] for name in styles}, {name: [] for name in styles}
    for path in sorted(data.glob(f"objects/banepa/{split}/images/*")):
        (mask,) = path.parents[1].glob(f"masks/{path.stem}.*")
        image, ids = rg.read(path), read_raster(mask).ids.data
        image = rg.Image(image.pixels, image.valid, transform=Affine.identity())
        truth = rg.build(image, np.ma.masked_equal(ids, 0)).to_geodataframe().dissolve("source_id")
        truth = truth.geometry.to_numpy()[truth.area >= 30]
        graph = rg.segment(image, criterion="general", objects_only=True)
        for name, style in styles.items():
            found = graph.to_geodataframe(**style).geometry.to_numpy()
            shared = shapely.area(shapely.intersection(truth[:, None], found))
            iou = shared / (shapely.area(truth)[:, None] + shapely.area(found) - shared)
            whole = shapely.union_all(truth).area + shapely.union_all(found).area - shared.sum()
            scores[name].append((iou.max(axis=1), shared.sum(), whole))
            shapes[name].append(found)
    table("outlines", "object IoU", "IoU of all buildings", "median vertices", "right angles")
    for name in styles:
        each, shared, whole = zip(*scores[name], strict=True)
        found = np.concatenate(shapes[name])
        vertices = np.median(shapely.get_num_coordinates(found) - 1)
        ious = np.concatenate(each).mean(), sum(shared) / sum(whole)
        row(name, *(f"{one:.3f}" for one in ious), f"{vertices:.0f}", f"{right_angles(found):.0%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, features, outlines)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.parts or parts:
        parts[name](arguments.data)
