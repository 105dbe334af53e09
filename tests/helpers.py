import json
import re
import shutil
import subprocess
import warnings

import numpy as np
import PIL.Image
import pytest
import rasterio
import safetensors.torch
import torch
from rasterio.errors import NotGeoreferencedWarning
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from torch.utils._python_dispatch import TorchDispatchMode

import regiongraph as rg
from regiongraph.models.serialization import KEY

SCHEDULES = ["greedy", "mutual", "parallel", "threshold", "device"]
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


def rewritten(path, **changes):
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()[KEY]) | changes
    header.pop("checksum", None)
    tensors = safetensors.torch.load(path.read_bytes())
    path.write_bytes(safetensors.torch.save(tensors, {KEY: json.dumps(header)}))
    return path


class Synchronisations(TorchDispatchMode):
    """Counts the operations whose value or output shape the host has to wait for."""

    count, has_device = 0, False

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(func.tags)
        if func is torch.ops.aten.index.Tensor:  # only a mask makes its shape depend on data
            waits = any(index is not None and index.dtype == torch.bool for index in args[1])
        result = func(*args, **(kwargs or {}))
        if args and isinstance(args[0], torch.Tensor):
            self.has_device |= not args[0].is_cpu
            if self.has_device:  # a copy to the host waits, and reading that copy does not
                waits = not args[0].is_cpu and (waits or getattr(result, "is_cpu", False))
        self.count += bool(waits)
        return result


class Killed(Exception):
    pass


def same_weights(first, second):
    pairs = zip(first.state_dict().values(), second.state_dict().values(), strict=True)
    return all(torch.equal(*pair) for pair in pairs)


def mean_f(model, root):
    return np.mean(
        [
            rg.metrics.evaluate(rg.merge(rg.build(image), model).cut(), labels)["f"]
            for image, labels in rg.datasets.LabelledImages(root, "val")
        ]
    )


def mark_pairs(image, labels, path):
    """A file with every border between DeepMerge's superpixels, marked by the mask."""
    graph = rg.merge(rg.build(image), "multiresolution", scale=25, shape=0.5).cut()
    nodes = graph.labels.numpy()
    objects = np.array([np.bincount(labels[nodes == i]).argmax() for i in range(graph.num_nodes)])
    pairs = graph.edge_index[:, : graph.num_edges // 2].T.numpy()
    rg.datasets.write_pairs(graph, pairs, np.equal(*objects[pairs.T]), path)


def blotchy(seed):
    """Four fields of 8-bit pixels that differ in hue, each in blotches of other brightness."""
    random, labels = np.random.default_rng(seed), np.kron([[1, 2], [3, 4]], np.ones((32, 32), int))
    hues = random.permutation([[14, -14, 0], [-14, 14, 0], [8, 8, -16], [-8, -8, 16]])
    light = np.kron(random.integers(70, 170, (8, 8, 1)), np.ones((8, 8, 1)))
    return (light + hues[labels - 1]).astype(np.uint8), labels.astype(np.uint8)


TINY = dict(encoder="test_resnet", pretrained=False)
COVER = {"#0000FF": (40, 70, 150), "#00FF00": (60, 150, 60), "#FF0000": (170, 110, 100)}


def land(seed, shape=(64, 64)):
    """Noisy patches of the three kinds of `COVER`, and (H, W) their places in it."""
    random = np.random.default_rng(seed)
    sites = random.uniform(0, shape, (max(shape[0] * shape[1] // 600, 3), 2))
    kinds = KDTree(sites).query(np.stack(np.indices(shape), axis=-1))[1] % 3
    pixels = np.array(list(COVER.values()))[kinds] + random.normal(0, 12, (*shape, 3))
    return pixels.clip(1, 255).astype(np.uint8), kinds


def land_folder(root, numbers=None):
    """Four train and two val images, with masks of colours or of the three `numbers`."""
    colours = [list(bytes.fromhex(name[1:])) for name in COVER]
    for seed, split in enumerate(["train"] * 4 + ["val"] * 2):
        pixels, kinds = land(seed)
        put(root / split / "images" / f"{seed}.png", pixels)
        put(root / split / "masks" / f"{seed}.png", np.uint8(numbers or colours)[kinds])
    return root


def by_nearest_colour(classes=tuple(COVER), **options):
    """A U-Net set by hand: each pixel's logits are minus its squared distances to `COVER`."""
    model = rg.models.Classifier("unet", classes, **TINY, **options).requires_grad_(False)
    network, centres = model.network, (torch.tensor(list(COVER.values())) - 128) / 64
    for layer in (network.out, network.detail, network.head):
        layer.weight.zero_()
        layer.bias.zero_()
    network.detail.weight[:3, :, 1, 1] = torch.eye(3)
    network.head.weight[:, :3, 0, 0], network.head.bias[:] = 2 * centres, -centres.square().sum(1)
    return model.eval()


def nearest_colour(pixels):
    """(3, H, W): the probabilities that `by_nearest_colour` should give."""
    gaps = (pixels[None] - np.array(list(COVER.values()))[:, None, None]) / 64
    return torch.from_numpy(-np.square(gaps).sum(axis=-1)).softmax(dim=0).float()


def hills(seed, shape=(48, 41), width=1.0):
    """Smooth noise with a hole: no ties, and superpixels that grow with `width`."""
    pixels = gaussian_filter(noise(seed, (*shape, 3)), (width, width, 0))
    pixels[12:21, 10:19] = np.nan
    return pixels


def whole_labels(image, criterion, superpixels="watershed", **options):
    """As in a label raster."""
    return rg.merge(rg.build(image, superpixels), criterion, **options).cut().labels.numpy() + 1


def threshold_at(share, image, criterion, **options):
    """Between two costs, so that rounding decides nothing."""
    costs = rg.merge(rg.build(image), criterion, **options).costs.unique()
    return float(costs[int(share * (len(costs) - 1)) :][:2].mean())


def line(*values):
    """One node for each value, in a row."""
    return rg.build(np.array([values], float), "pixels")


def mutations(text, count, seed=0):
    """Copies of a text, each with a few of its words or signs dropped, doubled or replaced."""
    random, parts = np.random.default_rng(seed), re.findall(r'"[^"]*"|[\w.+-]+|\s+|.', text)
    odd = ["null", "[]", "{}", '""', "-1", "0", "1e999", "NaN", "9" * 25, "0.5", "true", '"../x"']
    for _ in range(count):
        own = list(parts)
        for i in random.integers(len(own), size=random.integers(1, 3)):
            choices = "", own[i] * 2, random.choice(parts), *random.choice(odd, 5)
            own[i] = str(choices[random.integers(len(choices))])
        yield "".join(own[: random.integers(len(own)) if random.random() < 0.05 else None])
