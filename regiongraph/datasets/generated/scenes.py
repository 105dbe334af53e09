"""The kinds of generated scene.

A kind gives (H, W, bands) pixels and (H, W) ids, in which 0 is the background.
"""

import numpy as np
from numpy.random import Generator
from scipy.ndimage import distance_transform_edt, gaussian_filter

from .sensor import sensed
from .shapes import cells, plots, scatter, shadows, solids
from .textures import BANDS, between, colours, fill, places, smooth, textured

Scene = tuple[np.ndarray, np.ndarray]
_FINER = 1.5  # than the result, or the steps of its pixels would give an outline away


def generated_scene(seed: int, side: int = 192) -> Scene:
    """(side, side, 1 to 4) float32 pixels, and the ids of the objects, with 0 for background."""
    random = np.random.default_rng(seed)
    kind, _, widths = _KINDS[random.choice(len(_KINDS), p=[share for _, share, _ in _KINDS])]
    width = _FINER * between(random, *widths)
    pixels, ids = kind(random, round(side * _FINER), width)
    chosen = ((np.arange(side) + 0.5) * len(ids) / side).astype(int)
    return sensed(random, pixels, side, width / _FINER), ids[chosen][:, chosen]


def mosaic(random: Generator, side: int, width: float) -> Scene:
    """Fields, with bright, dark or no lines between them, and some woods and villages."""
    ids = (plots if random.random() < 0.85 else cells)(random, side, width) + 1
    count, hue = int(ids.max()) + 1, random.uniform(0.3, 1)
    crops = colours(random, int(random.integers(2, 12)), 1, hue)
    crop = random.choice(len(crops), count, p=random.dirichlet(np.full(len(crops), 1.5)))
    vivid = np.ones((count, 1), np.float32)
    if random.random() < 0.5:  # a stretch of one crop, such as pasture, where all is faint
        alike = np.bincount(ids.ravel(), smooth(random, side, 5 * width).ravel() + 0.2) > 0
        crop[alike], vivid[alike] = 0, between(random, 0.15, 0.6)
    pixels = colours(random, count, between(random, 0.15, 0.6), hue)[ids]
    pixels += fill(random, ids, between(random, 0.03, 0.4), between(random, 0.6, 2))
    stains = smooth(random, side, width * random.uniform(0.2, 1))[..., None]
    pixels += stains * colours(random, count, between(random, 0.03, 0.22), 0.5)[ids]
    pixels = crops[crop][ids] + vivid[ids] * pixels
    wild = (random.random(count) < random.choice([0, 0.05, 0.25]))[ids]
    if wild.any():
        pixels[wild] = (fill(random, ids, 0.9, between(random, 0.7, 2), 3) + crops[0])[wild]
    distance, border = _borders(ids)
    for share, thick in (random.uniform(0, 1.2), 1.0), (random.uniform(0, 0.25), 2.0):
        thick *= between(random, 0.5, 1.2 + width / 60) * random.uniform(0.6, 1.4, 997)[border]
        strength = (random.random(997) < share) * random.uniform(0.2, 1, 997)
        line = (thick - distance).clip(0, 1) * strength[border]
        line *= (0.9 + random.uniform(0, 0.4) * smooth(random, side, 6)).clip(0, 1)
        paint = colours(random, 2, 1.3, hue)[border % 2]
        pixels += line[..., None].astype(np.float32) * vivid[ids] * (paint - pixels)
        wild |= (thick > 2.5) & (distance < thick - 1) & (strength[border] > 0)
    return pixels, np.where(wild, 0, ids)


def tissue(random: Generator, side: int, width: float) -> Scene:
    """Cells that look alike, with walls between them and bodies inside."""
    ids = (cells if random.random() < 0.93 else plots)(random, side, width)
    count, hue = int(ids.max()) + 1, random.uniform(0.1, 0.5)
    distance, border = _borders(ids)
    pixels = colours(random, count, between(random, 0.04, 0.3), hue)[ids]
    pixels += fill(random, ids, between(random, 0.03, 0.25), between(random, 0.6, 1.8), 4)
    ink = random.normal(1, hue, BANDS).astype(np.float32)
    thick = between(random, 0.8, 1.5 + width / 12)
    for size, cover in (random.uniform(4, 9), 1.0), (width * random.uniform(0.3, 0.9), 0.25):
        discs = scatter(random, side, size, cover * random.random() ** 2, 0.3, 0.9)
        centre = tuple(discs[:, :2].astype(int).clip(0, side - 1).T)
        holds = random.random(count) < random.uniform(0.2, 1)
        discs = discs[(distance[centre] > discs[:, 2] + thick) & holds[ids[centre]]]
        stretch, turn = random.uniform(1, 1.4, len(discs)), random.uniform(0, 7, len(discs))
        body, height, _ = solids(places(random, side), discs, stretch, turn)
        tone = 1 - random.uniform(0, 0.9 if cover == 1 else 0.4) * np.sqrt(height)
        tone = random.uniform(0.3, 1) * tone + 0.15 * textured(random, body, 1.2, 2)
        pixels -= ((body > 0) * tone)[..., None] * ink
    thick = thick * np.exp(random.uniform(0.1, 0.4) * smooth(random, side, width / 2))
    # A wall that is cut at a slant is wide, blurred and faint.
    slant = 1 + random.uniform(0, 1.5) * smooth(random, side, width).clip(0)
    wall = 1 / (1 + np.exp(((distance + 0.5) / (thick * slant) - 1).clip(max=9) * 3.3)) / slant**0.7
    wall *= (1 + random.uniform(0.05, 0.35) * smooth(random, side, width / 3)).clip(0.1, 1.3)
    wall *= 1 - random.uniform(0, 0.7) * random.random(997)[border] ** 3
    pixels -= wall[..., None].astype(np.float32) * (ink + random.uniform(0, 0.8) * pixels)
    grains = smooth(random, side, random.uniform(1.5, 4)) + smooth(
        random, side, random.uniform(4, 9)
    )
    pixels += (grains * random.uniform(0.01, 0.17))[..., None] * ink
    gaps = (random.random(count) < random.choice([0, 0.08]))[ids]
    pixels[gaps] = 0.4 * pixels[gaps] - 0.7 * ink
    ids = np.where(gaps | (distance + 0.9 < 0.85 * thick), 0, ids)
    return pixels * random.choice([1, 1, -1]), ids


def domes(random: Generator, side: int, width: float) -> Scene:
    """Crowns, stones or grains: in sunlight with their shadows, or as a height model."""
    cover, variety = between(random, 0.5, 8), random.uniform(0.15, 0.45)
    discs = scatter(random, side, width, cover, variety, random.uniform(0.55, 0.9))
    if random.random() < 0.4:  # clearings
        stand = smooth(random, side, side / 3)[tuple(discs[:, :2].astype(int).clip(0, side - 1).T)]
        discs = discs[stand > random.uniform(-1.2, 0)]
    count, radius = len(discs), discs[:, 2]
    at = places(random, side, width * random.uniform(0.4, 0.9), random.uniform(0.02, 0.14))
    rise = radius * random.uniform(0.5, 1.5)
    base = (radius * random.uniform(0, 1) + width * 0.4) * np.exp(random.normal(0, 0.3, count))
    stretch, turn = np.exp(random.normal(0, 0.12, count)), random.uniform(0, 7, count)
    ids, height, place = solids(at, discs, stretch, turn, 0, base, rise)
    if width > 20 and random.random() < 0.5:  # boughs, which are domes on a dome
        size = width / random.uniform(2.5, 5)
        boughs = scatter(random, side, size, 3, 0.3, 0.5)
        height += (ids > 0) * solids(at, boughs, rise=size * random.uniform(0.1, 0.5))[1]
    for lumps in random.uniform(2.5, 5), random.uniform(6, 14):  # branches, and twigs
        relief = np.abs(smooth(random, side, max(width / lumps, 2))) * (ids > 0)
        height += relief * np.float32(
            width / lumps * between(random, 0.06, 0.6) * random.choice([-1, 1])
        )
    rim = np.square(place).sum(axis=0)
    if random.random() < 0.35:
        return _height_model(random, height / width, rim + (ids == 0), width), ids
    hue = random.uniform(0.3, 1.2)
    albedo = colours(random, count + 1, between(random, 0.04, 0.25), hue)
    albedo[0] = colours(random, 1, 0.35, hue) - 0.2
    surface = albedo[ids] + fill(
        random, ids, between(random, 0.04, 0.25), between(random, 0.6, 2), 3
    )
    slant, slope = random.random(), between(random, 0.6, 3)
    down, across = np.gradient(gaussian_filter(height, 0.8))
    sun = ((slope + down + slant * across) / np.sqrt(1 + down**2 + across**2) / slope).clip(0, 1.5)
    sun *= np.exp(-shadows(height, slant, slope) / (0.08 * width))
    enclosed = (gaussian_filter(height, width / 2) - height) / width
    sky = np.exp(-random.uniform(0.5, 3) * enclosed.clip(-0.2))
    sky *= 1 - random.uniform(0, 0.6) * rim
    diffuse = between(random, 0.12, 1)
    light = (diffuse * sky + (1 - diffuse) * gaussian_filter(sun, 0.7)).astype(np.float32)
    pixels = np.exp(surface) * light[..., None] ** random.normal(1, 0.12, BANDS).astype(np.float32)
    # What is seen of a crown is the part that has light.
    hidden = (light < 0.25 * np.median(light)) & (rim > 0.5)
    return pixels ** np.float32(random.uniform(0.5, 1)), np.where(hidden, 0, ids)


def _height_model(
    random: Generator, height: np.ndarray, rim: np.ndarray, width: float
) -> np.ndarray:
    """`rim` is 0 at the centre of a dome, and 1 at its edge and outside."""
    side = len(height)
    if random.random() < 0.7:  # a closed canopy, whose gaps the sensor does not reach
        height = np.maximum(height, gaussian_filter(height, width / 3) - 0.05)
    height = gaussian_filter(height, between(random, 0.5, 1 + width / 6))
    height += gaussian_filter((1 - np.sqrt(rim)) ** 2, 1) * random.uniform(0, 0.7)  # pointed tops
    for length in 2, 2 + width / 12:
        height += smooth(random, side, length) * between(random, 0.004, 0.06)
    if random.random() < 0.5:  # pits, where the sensor sees through the foliage
        pits = smooth(random, side, 2) + smooth(random, side, width) + rim > random.uniform(2, 4)
        height -= pits * random.uniform(0.1, 0.8)
    ground = smooth(random, side, side * random.uniform(0.4, 2)) * between(random, 0.1, 7)
    return (height + ground)[..., None]


def things(random: Generator, side: int, width: float) -> Scene:
    """Things of several parts on a ground: roofs with facets, or shaded bodies."""
    built, hue = random.random() < 0.45, random.uniform(0.2, 0.9)
    cover, variety = between(random, 0.25, 2.5), random.uniform(0.15, 0.6)
    discs = scatter(random, side, width, cover, variety, random.uniform(0.6, 1.1))
    count, limbs = len(discs), random.integers(1, 4)
    owner = np.tile(np.arange(count), limbs)
    parts, limb = discs[owner], np.arange(len(owner)) >= count
    parts[limb, :2] += parts[limb, 2:] * random.uniform(-0.8, 0.8, (limb.sum(), 2))
    parts[limb, 2] *= random.uniform(0.35, 0.7, limb.sum())
    turn = random.normal(random.uniform(0, 7), random.choice([0.05, 2]) if built else 2, count)[
        owner
    ]
    turn += limb * (np.pi / 2 if built else random.uniform(0, 7, len(owner)))
    stretch = np.exp(random.normal(random.uniform(0, 0.35), 0.17, len(owner)))
    at = places(random, side, width, 0 if built else random.uniform(0, 0.12))
    level = random.uniform(0.5, 1.5, count)[owner]
    part, height, (u, v) = solids(at, parts, stretch, turn, float(built), level, 1e-4)
    ids = np.append(0, owner + 1)[part]
    paint = colours(random, count + 1, between(random, 0.15, 1), hue) + colours(random, 1, 1, hue)
    pixels = paint[ids] + fill(random, ids, between(random, 0.04, 0.45), between(random, 0.7, 2))
    if built:
        hipped = (random.random(len(owner) + 1) < 0.5)[part] & (np.abs(u) > 0.5 + 0.5 * np.abs(v))
        facing = np.append(0, turn)[part] + np.where(
            hipped, np.pi * (u > 0), np.pi * (0.5 + (v > 0))
        )
        pitch = (random.uniform(0, 0.8) * random.random(count + 1) ** 0.5)[ids]
        shade = pitch * np.cos(facing)
    else:
        shade = random.normal(0, 0.5) * (u * u + v * v) + random.normal(0, 0.25) * u
    pixels += shade[..., None].astype(np.float32)
    ground = _backdrop(random, side, 2.5 * width, between(random, 0.05, 0.6), hue)[0]
    pixels = np.where(ids[..., None] > 0, pixels, ground * np.float32(between(random, 0.2, 1)))
    if built or random.random() < 0.4:
        dark = shadows(height * width * random.uniform(0.05, 0.4), random.random(), 1.0) > 0.5
        darker = gaussian_filter(dark.astype(np.float32), 0.8)[..., None] * random.uniform(
            0.3, 0.85
        )
        pixels += darker * (pixels.min() * 0.8 - pixels)
    return pixels, ids


def leaves(random: Generator, side: int, width: float) -> Scene:
    """Strongly textured shapes that hide each other, as in a photograph (a dead leaves model)."""
    pixels, ids = _backdrop(
        random, side, width, between(random, 0.15, 0.8), random.uniform(0.3, 0.9)
    )
    count = int(ids.max()) + 1
    for length in width, width / 3:  # light and folds
        shade = smooth(random, side, length)[..., None]
        pixels += shade * colours(random, count, between(random, 0.08, 0.35), 0.25)[ids]
    if random.random() < 0.6:  # markings
        discs = scatter(random, side, width / random.uniform(6, 16), between(random, 0.05, 1), 0.4)
        stretch, turn = np.exp(random.normal(0, 0.6, len(discs))), random.uniform(0, 7, len(discs))
        marks = solids(places(random, side, width / 6, 0.15), discs, stretch, turn)[0]
        marked = (marks > 0) & (random.random(count) < 0.5)[ids]
        tone = random.uniform(0.3, 1.3, (len(discs) + 1, 1)).astype(np.float32)[marks]
        pixels += marked[..., None] * tone * colours(random, count, 0.9, 0.4)[ids]
    if random.random() < 0.5:  # a sky, water or a wall
        plain = random.random(count) < np.where(np.arange(count), 0.2, 0.8)
        slope = smooth(random, side, side)[..., None] * colours(random, count, 0.08, 0.5)[ids]
        pixels = np.where(plain[ids, None], colours(random, count, 0.9, 0.6)[ids] + slope, pixels)
    if random.random() < 0.3:  # out of focus
        far = (ids < random.integers(count + 1))[..., None]
        pixels = np.where(far, gaussian_filter(pixels, (*[random.uniform(1, 4)] * 2, 0)), pixels)
    return pixels, ids + 1


def _backdrop(random: Generator, side: int, width: float, rough: float, hue: float) -> Scene:
    discs = scatter(random, side, width, random.uniform(0.5, 1.5), 0.55)
    count = len(discs)
    stretch, turn = np.exp(random.normal(0, 0.45, count)), random.uniform(0, 7, count)
    at = places(random, side, width * random.uniform(0.3, 1), random.choice([0, 0.06, 0.12, 0.2]))
    square = 1.0 * (random.random(count) < 0.3)
    ids = solids(at, discs, stretch, turn, square, np.arange(count) + 1.0, 1e-4)[0]
    grain = between(random, 0.7, 1.5 + width / 80)
    return colours(random, count + 1, 0.8, hue)[ids] + fill(random, ids, rough, grain), ids


def _borders(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to the nearest border, and a number under 997 for that border's two sides."""
    pair = np.zeros(ids.shape, np.int64)
    for here, there in (np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1]):
        a, b = ids[here].astype(np.int64), ids[there]
        for end in here, there:
            pair[end] = np.where(a != b, 1 + (a * b * 31 + a + b) % 996, pair[end])
    if not pair.any():
        return np.full(ids.shape, len(ids), np.float32), pair
    distance, nearest = distance_transform_edt(pair == 0, return_indices=True)
    return distance.astype(np.float32), pair[tuple(nearest)]


# Each kind, its share of the scenes, and the range of its objects' usual width in pixels.
_KINDS = (
    (mosaic, 0.3, (7, 110)),
    (tissue, 0.17, (12, 70)),
    (domes, 0.22, (8, 60)),
    (things, 0.12, (10, 80)),
    (leaves, 0.19, (45, 220)),
)
