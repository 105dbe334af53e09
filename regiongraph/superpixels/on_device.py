"""The superpixel methods that also run in torch, on the device of the pixels.

Each takes (C, H, W) pixels in a floating dtype and (H, W) booleans, and gives the (H, W) int64 ids
that the method of the same name gives on the CPU. All but `fast_slic` also take volumes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..utils.forests import lowest_nodes, roots, tree_numbers
from ..utils.label_maps import neighbours
from ..utils.volumes import IN_3D, Spacing, check_flat, relative_spacing
from . import _fast_slic, _levels, _pixels, _watershed

_RINGS = 4  # of flat areas that drain between two synchronisations


def torch_form(
    method: object, spacing: Spacing | None = None
) -> Callable[[Tensor, Tensor], Tensor] | None:
    """Of a superpixel function, or of its `functools.partial`; None if it has none."""
    function, parameters = (
        (method.func, method.keywords) if isinstance(method, partial) else (method, {})
    )
    if function is _watershed.watershed:
        gradient = parameters.get("gradient", "sobel")
        if isinstance(gradient, Tensor):
            return partial(watershed, gradient=gradient)
        is_sobel = isinstance(gradient, str) and gradient == "sobel"
        return partial(watershed, spacing=spacing) if is_sobel else None
    if function is _fast_slic.fast_slic:
        return partial(fast_slic, **parameters)
    return each_pixel if function is _pixels.pixels else None


def each_pixel(pixels: Tensor, valid: Tensor) -> Tensor:
    return torch.where(valid, valid.flatten().cumsum(0).view_as(valid) - 1, -1)


def connected_components(ids: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
    """As `label_maps.connected_components`."""
    parts = _numbered(lowest_nodes(pairs_where(ids, valid, torch.eq), ids.numel()), valid)
    source = ids.new_zeros(int(parts.max()) + 2).index_put((parts,), ids)[:-1]
    source, order = source.sort(stable=True)
    return pad(order.argsort(), (0, 1), value=-1)[parts], source


def pairs_where(ids: Tensor, valid: Tensor, test: Callable) -> Tensor:
    """(2, P) the flat indices of the adjacent valid pixels whose `ids` pass the `test`."""
    return pairs_by_axis(ids, valid, test)[0]


def pairs_by_axis(ids: Tensor, valid: Tensor, test: Callable) -> tuple[Tensor, Tensor]:
    """`pairs_where`, and whether each pair lies along x (0), y (1) or z (2)."""
    passed = [
        pad(test(ids[p], ids[q]) & valid[p] & valid[q], (0, 0) * axis + (0, 1))
        for axis, (p, q) in enumerate(neighbours(ids.dim()))
    ]
    axis, first = torch.stack(passed).flatten(1).nonzero().T
    step = 1 + (axis > 0) * (ids.size(-1) - 1)
    step = torch.where(axis > 1, ids[0].numel(), step) if ids.dim() == 3 else step
    return torch.stack([first, first + step]), axis


def watershed(
    pixels: Tensor, valid: Tensor, gradient: Tensor | None = None, spacing: Spacing | None = None
) -> Tensor:
    if gradient is not None:
        relief = _own(gradient, pixels, valid)
        pixels = pixels if valid.dim() == 2 else torch.zeros_like(relief)[None]  # no colour counts
    else:
        relief = (
            _squared_sobel(pixels, valid) if valid.dim() == 2 else _in_3d(pixels, valid, spacing)
        )
    relief = torch.where(valid, relief, torch.nan)
    itself = torch.arange(valid.numel(), device=valid.device).view_as(valid)
    target, nearest = itself, torch.full_like(relief, torch.inf)
    lowest = nearest
    for move, step in _moves(valid):
        height = _shifted(relief, move, torch.nan)
        distance = (_shifted(pixels, move, 0) - pixels).square_().sum(dim=0)
        wins = (height < relief) & (
            (distance < nearest) | ((distance == nearest) & (height < lowest))
        )
        target = torch.where(wins, itself + step, target)
        nearest, lowest = torch.where(wins, distance, nearest), torch.where(wins, height, lowest)
    target = _drain_flats(relief, target.flatten())
    undrained = target.view_as(valid) == itself  # these are the minima
    minimum = lowest_nodes(pairs_where(relief, undrained, torch.eq), len(target))
    return _numbered(minimum[roots(target)], valid)


def _squared_sobel(pixels: Tensor, valid: Tensor) -> Tensor:
    at = partial(_neighbour, pixels, valid)
    falling, rising = at(1, 1) - at(-1, -1), at(-1, 1) - at(1, -1)
    across = (falling + rising + 2 * (at(0, 1) - at(0, -1))).square_()
    return across.add_((falling - rising + 2 * (at(1, 0) - at(-1, 0))).square_()).sum(dim=0)


def _in_3d(pixels: Tensor, valid: Tensor, spacing: Spacing | None) -> Tensor:
    """`_squared_sobel` of a volume."""
    slopes = pixels.new_zeros(3, *pixels.shape)
    for move in product((-1, 0, 1), repeat=3):
        gap, weight = _neighbour(pixels, valid, *move) - pixels, 2 ** move.count(0)
        for axis in (axis for axis in range(3) if move[axis]):
            slopes[axis] += move[axis] * weight * gap
    sides = relative_spacing(spacing, 3)
    deep, down, across = (
        (1 / side * one).square_() for side, one in zip(sides, slopes, strict=True)
    )
    return (deep + down + across).sum(dim=0)


def _neighbour(pixels: Tensor, valid: Tensor, *move: int) -> Tensor:
    """A missing one counts as the pixel itself."""
    return torch.where(_shifted(valid, move, False), _shifted(pixels, move, 0), pixels)


def _own(gradient: Tensor, pixels: Tensor, valid: Tensor) -> Tensor:
    if gradient.squeeze().shape != valid.squeeze().shape:
        raise ValueError(f"`gradient` has shape {tuple(gradient.shape)}, not {tuple(valid.shape)}")
    relief = gradient.detach().reshape(valid.shape).to(pixels.dtype).to(pixels.device)
    if (valid & ~relief.isfinite()).any():
        raise ValueError(
            "`gradient` is NaN or infinite at valid pixels; fill it there, or mask those pixels"
        )
    return relief


def _drain_flats(relief: Tensor, target: Tensor) -> Tensor:
    """From their exits inward, a ring at a time. An undrained pixel is its own `target`."""
    moves, steps = zip(*_moves(relief), strict=True)
    level = torch.stack([_shifted(relief, move, torch.nan) == relief for move in moves]).flatten(1)
    itself = torch.arange(len(target), device=target.device)
    flat = (level.any(dim=0) & (target == itself)).nonzero().squeeze(1)
    while len(flat):
        near = torch.stack([flat + step for step in steps])
        near = torch.where(level[:, flat], near, flat)
        for _ in range(_RINGS):
            outlet = torch.where(target[near] != near, near, -1).amax(dim=0)  # the last move's
            own = target[flat]
            target = target.index_put_(
                (flat,), torch.where((own == flat) & (outlet >= 0), outlet, own)
            )
        left = flat[target[flat] == flat]
        flat = left[: len(left) * (len(left) < len(flat))]
    return target


def fast_slic(
    pixels: Tensor, valid: Tensor, size: float = 100, compactness: float = _fast_slic.COMPACTNESS
) -> Tensor:
    check_flat(valid.shape, "fast_slic", IN_3D)
    (bands, *shape), device = pixels.shape, pixels.device
    side, cells, weight = _fast_slic.layout(tuple(shape), bands, size, compactness)
    if not len(inside := valid.flatten().nonzero().squeeze(1)):
        return torch.full(shape, -1, device=device)
    some = pixels.flatten(1)[:, inside[:: _levels.sample_step(len(inside), bands)]].flatten()
    low, gain = _levels.stretch(*some.sort().values[_levels.ranks(len(some))].tolist())
    levels = ((pixels - low) * gain).round_().clamp_(-_levels.MOST, _levels.MOST)
    y, x = torch.meshgrid(*(torch.arange(n, device=device) for n in shape), indexing="ij")
    # What `_add_up` sums, and from the second on what a centre has.
    values = (
        torch.cat([torch.stack([torch.ones_like(y), y, x]), levels.nan_to_num_().long()]) * valid
    )
    across, features = cells[1] + 3, values[1:].float()
    centres = features.new_full((2 + bands, (cells[0] + 3) * across), _fast_slic.ABSENT)
    corner = y // side * across + x // side
    ids = (
        ((y // side).clamp(max=cells[0] - 1) + 1) * across + (x // side).clamp(max=cells[1] - 1) + 1
    )

    def nearest(rows: slice | Tensor) -> Tensor:
        own, chosen, best = features[:, rows], corner[rows], features.new_full((), torch.inf)
        for near in range(9):
            cell = corner[rows] + (near // 3 * across + near % 3)
            squares = (own - centres[:, cell]).square_()
            distance = (squares[0] + squares[1]) * weight
            for band in squares[2:]:  # in the order of the CPU, to round alike
                distance += band
            chosen, best = torch.where(distance < best, cell, chosen), torch.minimum(distance, best)
        return chosen

    for turn, steps in enumerate(_fast_slic.rounds(side)):
        rows = torch.from_numpy(_fast_slic.rows_of(shape[0], side, *steps)).to(device)
        sums = _sums(values[:, rows], nearest(rows) if turn else ids[rows], centres.size(1)).float()
        centres = torch.where(sums[0] > 0, sums[1:] / sums[0], centres)
    parts, source = connected_components(nearest(slice(None)), valid)
    return _without_fragments(parts, _sums(values, parts.clamp(min=0), len(source)), side)


def _without_fragments(parts: Tensor, sums: Tensor, side: int) -> Tensor:
    area, colour = sums[0], sums[3:] // sums[0]
    a, b = parts.flatten()[pairs_where(parts, parts >= 0, torch.ne)].aminmax(dim=0)
    small = torch.where(area[b] <= area[a], b, a)
    key = (colour[:, a] - colour[:, b]).square().sum(dim=0).clamp(max=2**30) << 32 | (a + b - small)
    choice = torch.full_like(area, _fast_slic.NO_CHOICE).scatter_reduce(0, small, key, "amin")
    stays = (choice == _fast_slic.NO_CHOICE) | (4 * area >= side * side)
    host = roots(
        torch.where(stays, torch.arange(len(area), device=area.device), choice & 0xFFFFFFFF)
    )
    return pad((stays.cumsum(0) - 1)[host], (0, 1), value=-1)[parts]


def _sums(values: Tensor, ids: Tensor, count: int) -> Tensor:
    return values.new_zeros(len(values), count).index_add_(1, ids.flatten(), values.flatten(1))


def _numbered(root: Tensor, valid: Tensor) -> Tensor:
    return tree_numbers(root, valid.flatten()).view_as(valid)


def _moves(grid: Tensor) -> list[tuple[tuple[int, ...], int]]:
    """To each neighbour, also in flat indices, in the order in which the CPU breaks ties."""
    axes = range(grid.dim())
    return [
        (tuple(sign * (axis == own) for axis in axes), sign * math.prod(grid.shape[own + 1 :]))
        for sign, order in ((-1, axes), (1, axes[::-1]))
        for own in order
    ]


def _shifted(values: Tensor, move: Sequence[int], beyond: float) -> Tensor:
    """At each pixel, the value of its neighbour at this offset along the last axes."""
    out = pad(values, (1, 1) * len(move), value=beyond)
    for axis in range(-len(move), 0):
        out = out.narrow(axis, 1 + move[axis], values.size(axis))
    return out
