import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import regiongraph as rg
from tests.helpers import noise

OFFSETS = {
    2: [[-1, 0], [0, -1], [-3, 0], [0, -3], [-2, 2]],
    3: [[-1, 0, 0], [0, -1, 0], [0, 0, 1], [-2, 0, 0], [0, -3, 0], [0, 0, 3], [-1, 2, -2]],
}


def random_volume(seed, shape=(5, 6, 7), spacing=None):
    """A volume with holes, and ids that make irregular regions."""
    random = np.random.default_rng(seed)
    mask = random.random(shape) > 0.08
    volume = rg.read(noise(seed, (*shape, 2)), mask=mask, volume=True, spacing=spacing)
    return volume, random.integers(0, 5, shape)


def cells(seed, shape=(16, 32, 32), count=8):
    """Ids from 1 of Voronoi cells."""
    centres = np.random.default_rng(seed).random((count, len(shape))) * shape
    return KDTree(centres).query(np.moveaxis(np.indices(shape), 0, -1))[1] + 1


def membranes(truth, seed=0, level=0.1):
    """A noisy boundary map from 0 to 1."""
    steep = gaussian_filter(np.any(np.gradient(truth), axis=0).astype(float), 0.7)
    return np.float32(steep + np.random.default_rng(seed).normal(0, level, truth.shape)).clip(0, 1)


def affinities_of(truth, seed=0, level=0.2):
    """Without ties, and within 0 and 1."""
    moves, axes = OFFSETS[truth.ndim], range(truth.ndim)
    same = np.array([np.roll(truth, np.negative(move), axes) == truth for move in moves])
    logits = 4 * (same - 0.5) + np.random.default_rng(seed).normal(0, 4 * level, same.shape)
    return 1 / (1 + np.exp(-logits)), moves


def pixel_pairs(shape, move):
    """Index tuples of each pixel that has another at this offset, and of that other."""
    for here in np.ndindex(shape):
        there = tuple(np.add(here, move))
        if all(0 <= i < size for i, size in zip(there, shape, strict=True)):
            yield here, there
