import shutil
import subprocess
import warnings

import numpy as np
import PIL.Image
import pytest
import rasterio
import torch
from rasterio.errors import NotGeoreferencedWarning

import regiongraph as rg

SCHEDULES = ["greedy", "mutual", "parallel", "threshold"]
UTM = dict(crs="EPSG:32632", transform=rasterio.Affine(2, 0, 500_000, 0, -2, 5_300_000))


def noise(seed, shape=(12, 12, 3)):
    """Float pixels, so that no two borders cost the same."""
    return np.random.default_rng(seed).uniform(1, 255, shape)


def random_graph(seed, size=12, bands=3):
    """Irregular regions with holes in the mask; gives the image too."""
    random = np.random.default_rng(seed)
    image = rg.read(noise(seed, (size, size, bands)), mask=random.random((size, size)) > 0.08)
    return image, rg.build(image, random.integers(0, 3, (size, size)))


def same_partition(first, second):
    first, second = np.asarray(first).ravel(), np.asarray(second).ravel()
    pairs = len(np.unique(np.stack([first, second]), axis=1).T)
    return pairs == len(np.unique(first)) == len(np.unique(second))


def assert_same_graph(graph, expected, tolerance=1e-9):
    assert graph.num_nodes == expected.num_nodes
    assert graph.schema == expected.schema
    assert torch.equal(graph.labels, expected.labels)
    for key, value in expected.items():
        if isinstance(value, torch.Tensor):
            torch.testing.assert_close(graph[key], value, rtol=tolerance, atol=tolerance, msg=key)


def assert_same_tree(tree, expected):
    assert tree.pairs.tolist() == expected.pairs.tolist()
    torch.testing.assert_close(tree.costs, expected.costs, rtol=1e-8, atol=1e-8)


def as_graph_criterion(criterion):
    """The same costs by the other road: scored in torch on the whole graph, every round."""
    return lambda graph: rg.score(graph, criterion)


def write_tiff(path, pixels, driver="GTiff", tags=None, **profile):
    """`tags` are attributes of the dataset, such as its `descriptions` or `scales`."""
    pixels = np.moveaxis(np.atleast_3d(pixels), -1, 0)
    count, height, width = pixels.shape
    shape = dict(count=count, height=height, width=width, dtype=pixels.dtype)
    quiet = warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning)
    with quiet, rasterio.open(path, "w", driver=driver, **shape, **{**UTM, **profile}) as file:
        file.write(pixels)
        for name, value in (tags or {}).items():
            setattr(file, name, value)
    return path


def gdal_says(program, *arguments):
    """The output of GDAL's own tools, which are another build than the one that wrote the file."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def labels(path):
    with rasterio.open(path) as file:
        return file.read(1)


def put(path, picture):
    """Saves an array or a Pillow image, and makes its folders."""
    path.parent.mkdir(parents=True, exist_ok=True)
    (PIL.Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture).save(path)
