"""The layouts of generated scenes: plots, cells, and solids that hide each other."""

import math

import numpy as np
from numpy.random import Generator

from ...utils.jit import kernel
from .textures import between, places


def plots(random: Generator, side: int, width: float) -> np.ndarray:
    """(side, side) ids: land that is divided again and again, mostly at right angles."""
    bend = random.choice([0, 0, 0.01, 0.04])
    at = places(random, side, width * random.uniform(2, 6), bend).reshape(2, -1)
    skew, variety = between(random, 0.01, 0.35), random.uniform(0.4, 1.3)
    draws = random.random((4096, 5))
    return _divide(at[0], at[1], width**2, skew, variety, draws).reshape(side, side)


@kernel
def _divide(
    row: np.ndarray, column: np.ndarray, area: float, skew: float, variety: float, draws: np.ndarray
) -> np.ndarray:
    ids, count, cuts = np.zeros(len(row), np.int32), 0, 0
    stack = [(np.arange(len(row)), draws[-1, 0] * 3.2, area)]
    while stack:
        pixels, turn, wanted = stack.pop()
        stop, tilt, side, share, drift = draws[cuts % len(draws)]
        cuts += 1
        if len(pixels) < max(1.6 * wanted * math.exp(variety * (3 * stop - 2)), 40):
            ids[pixels] = count
            count += 1
            continue
        turn += skew * (2 * tilt - 1) ** 3 * (4 if len(pixels) > 12 * wanted else 1.5)
        y, x = row[pixels], column[pixels]
        u, v = y * math.cos(turn) + x * math.sin(turn), x * math.cos(turn) - y * math.sin(turn)
        ratio = (u.max() - u.min()) / (v.max() - v.min() + 1e-6)
        along = u if ratio * math.exp(3.4 * side - 1.7) > 1 else v  # some become strips
        near = along < along.min() + (0.25 + 0.5 * share) * (along.max() - along.min())
        change = math.exp(0.5 * variety * (drift - 0.5))
        stack.append((pixels[near], turn, wanted * change))
        stack.append((pixels[~near], turn, wanted / change))
    return ids


def scatter(
    random: Generator, side: int, width: float, cover: float, variety: float, apart: float = 0
) -> np.ndarray:
    """(N, 3): row, column and radius of discs, at least `apart` times their radii apart."""
    count = min(int(cover * (side / width + 1) ** 2) + 1, 5000)
    radius = width * 0.56 * np.exp(random.normal(0, variety, count).clip(-1.3, 1.6))
    discs = np.column_stack([random.uniform(-width / 2, side + width / 2, (count, 2)), radius])
    return discs[_spaced(discs, apart)] if apart else discs


@kernel
def _spaced(discs: np.ndarray, apart: float) -> np.ndarray:
    kept, count = np.empty(len(discs), np.int64), 0
    for i in range(len(discs)):
        for j in kept[:count]:
            gap = (discs[i, 0] - discs[j, 0]) ** 2 + (discs[i, 1] - discs[j, 1]) ** 2
            if gap < (apart * (discs[i, 2] + discs[j, 2])) ** 2:
                break
        else:
            kept[count] = i
            count += 1
    return kept[:count]


def solids(
    at: np.ndarray,
    discs: np.ndarray,
    stretch: np.ndarray | float = 1.0,
    turn: np.ndarray | float = 0.0,
    square: np.ndarray | float = 0.0,
    base: np.ndarray | float = 0.0,
    rise: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seen from above: the number of the highest solid from 1, its height, and the place in it.

    A solid is an ellipse, or with `square` 1 a rectangle, with a paraboloid of height `rise` on
    its `base`. The place is (2, H, W), from -1 to 1 along its axes.
    """
    table = np.column_stack(np.broadcast_arrays(*discs.T, stretch, turn, square, base, rise))
    moved = float(np.abs(at - np.indices(at.shape[1:], np.float32)).max())
    return _draw(at, table, moved)


@kernel
def _draw(
    at: np.ndarray, table: np.ndarray, moved: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    side = at.shape[1]
    ids, place = np.zeros((side, side), np.int32), np.zeros((2, side, side), np.float32)
    height = np.zeros((side, side), np.float32)
    for n in range(len(table)):
        row, column, radius, stretch, turn, square, base, rise = table[n]
        far = radius * max(stretch, 1 / stretch) * (1 + 0.42 * square) + moved + 1
        cos, sin = math.cos(turn) / radius, math.sin(turn) / radius
        for i in range(max(int(row - far), 0), min(int(row + far) + 1, side)):
            for j in range(max(int(column - far), 0), min(int(column + far) + 1, side)):
                y, x = at[0, i, j] - row, at[1, i, j] - column
                u, v = (y * cos + x * sin) / stretch, (x * cos - y * sin) * stretch
                out = u * u + v * v - square * min(u * u, v * v)
                top = base + rise * (1 - out)
                if out < 1 and (ids[i, j] == 0 or top > height[i, j]):
                    ids[i, j], height[i, j], place[0, i, j], place[1, i, j] = n + 1, top, u, v
    return ids, height, place


def cells(random: Generator, side: int, width: float) -> np.ndarray:
    """(side, side) ids: rounded cells of mixed sizes that fill the plane."""
    discs = scatter(random, side, width, 4, random.uniform(0.2, 0.9))
    discs = discs[np.argsort(-discs[:, 2] * random.uniform(0.1, 1, len(discs)))]
    discs = discs[_spaced(discs, random.uniform(0.55, 0.85))]
    count, radius = len(discs), discs[:, 2].copy()
    discs[:, 2] = 1.5 * radius + width
    stretch = np.exp(random.normal(0, random.uniform(0.05, 0.4), count) + random.uniform(0, 0.35))
    turn = random.uniform(0, 7) + random.normal(0, random.choice([0.3, 2]), count)
    at = places(random, side, width * random.uniform(1, 2.5), random.uniform(0, 0.14))
    rise = discs[:, 2] ** 2 / radius
    return solids(at, discs, stretch, turn, 0, radius - rise, rise)[0]


@kernel
def shadows(height: np.ndarray, slant: float, slope: float) -> np.ndarray:
    """How far each pixel is below the shadow, with the sun beyond the first row."""
    top = height.copy()
    for i in range(1, len(height)):
        shift = math.floor(i * slant) - math.floor((i - 1) * slant)
        for j in range(shift, height.shape[1]):
            top[i, j] = max(height[i, j], top[i - 1, j - shift] - slope)
    return top - height
