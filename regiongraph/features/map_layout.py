"""From whatever a backbone returns to (B, K, h, w) feature maps.

A shape is compared with the image's. Where it allows several readings, what the backbone declares
decides, and otherwise it is read as channels-first.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import isqrt
from typing import Any

from torch import Tensor

Size = tuple[int, int]

# The entry with the maps, in outputs of the transformers library and of DINOv2.
_MAP_NAMES = ("feature_maps", "last_hidden_state", "x_norm_patchtokens")
_USUAL_PREFIXES = (0, 1, 2, 5)  # class, distillation and register tokens
_PREFIXES = (*_USUAL_PREFIXES, 4, 8, 9)
_PATCHES = tuple((side, side) for side in (2, 4, 8, 14, 16, 32, 64))


@dataclass(frozen=True)
class Declared:
    """What a backbone says about its output.

    Attributes:
        channels_last: the layout of its maps, or None if unknown.
        widths: the K of the channels-last maps of a network inside it.
        tokens: whether a 3D output is (B, tokens, K).
        width: the K of its tokens.
        prefix: the number of tokens before those of the patches.
        patch: the pixels of a patch.
        grid: the rows and columns of patches, if it takes only one size of image.
    """

    channels_last: bool | None = None
    widths: Collection[int] = ()
    tokens: bool = False
    width: int | None = None
    prefix: int | None = None
    patch: Size | None = None
    grid: Size | None = None


def feature_maps(output: Any, images: list[Size], declared: Declared) -> list[Tensor]:
    """The maps in `output`, each (B, K, h, w), for B images of these sizes."""
    if _entry(output, "ids_restore") is not None:
        raise ValueError(
            "a masked autoencoder shuffles its tokens; as `backbone`, load its weights into a ViT"
        )
    for name in _MAP_NAMES:
        if (entry := _entry(output, name)) is not None:
            output, declared = entry, replace(declared, tokens=True)
            break
    tensors = _tensors(output)
    # A pooled vector says nothing about a region.
    tensors = [one for one in tensors if one.shape[:-1] != (len(images),)] or tensors
    if not tensors:
        raise ValueError("there is no feature map; give at least one")
    maps = [_batched(one, images, declared) for one in tensors]
    last = _channels_last([one for one, is_tokens in maps if not is_tokens], images, declared)
    return [one.movedim(3, 1) if is_tokens or last.pop(0) else one for one, is_tokens in maps]


def _entry(output: Any, name: str) -> Any:
    return output.get(name) if isinstance(output, Mapping) else getattr(output, name, None)


def _tensors(output: Any) -> list[Tensor]:
    if isinstance(output, Mapping | list | tuple):
        parts = output.values() if isinstance(output, Mapping) else output
        return [one for part in parts if part is not None for one in _tensors(part)]
    if not isinstance(output, Tensor) or not output.is_floating_point():
        raise TypeError("a feature map must be a tensor of floats, or a list of those")
    return [output]


def _batched(values: Tensor, images: list[Size], declared: Declared) -> tuple[Tensor, bool]:
    """With four axes, and whether those are tokens on their grid, as (B, h, w, K)."""
    count = len(images)
    if values.dim() == 3 and len(values) == count and (grid := _grid(values, images, declared)):
        return values[:, -grid[0] * grid[1] :].unflatten(1, grid), True
    batch = values[None] if values.dim() == 3 else values
    if batch.dim() != 4 or len(batch) != count:
        pooled = "; for a timm model, set `features_only=True` or use its `forward_features`"
        raise ValueError(
            f"the feature map must be ({count}, K, h, w), ({count}, h, w, K) or ({count}, tokens, "
            f"K), one for each graph, but is {tuple(values.shape)}{pooled * (values.dim() == 2)}"
        )
    return batch, False


def _fits(rows: int, columns: int, images: Collection[Size]) -> bool:
    """Whether a map has an image's proportions, up to one cell on each side."""
    return any(
        abs(rows * width - columns * height) < height + width
        if height != width
        else rows == columns
        for height, width in images
    )


def _covers(rows: int, columns: int, images: Collection[Size]) -> bool:
    """Many backbones first resize the image to a square."""
    return rows == columns or _fits(rows, columns, images)


def _channels_last(maps: list[Tensor], images: list[Size], declared: Declared) -> list[bool]:
    shapes = [tuple(one.shape[1:]) for one in maps]
    readings = [(_covers(b, c, images), _covers(a, b, images)) for a, b, c in shapes]
    if declared.channels_last is not None:  # unless a subclass has plainly moved them
        return [declared.channels_last and (last or not first) for first, last in readings]
    # A map may have any resolution, so with one channel or only short sides its shape says nothing.
    sure = [
        (last and not first and a > 1 and max(a, c) >= 16)
        or (last and c in declared.widths and a not in declared.widths)
        for (a, _, c), (first, last) in zip(shapes, readings, strict=True)
    ]
    if not all(last for _, last in readings):
        return sure
    # In a pyramid, a level such as (96, 96, 96) is like the next one.
    doubled = {(2 * a, 2 * b) for (a, b, _), last in zip(shapes, sure, strict=True) if last}
    return [last or shape[:2] in doubled for shape, last in zip(shapes, sure, strict=True)]


def _grid(values: Tensor, images: list[Size], declared: Declared) -> Size | None:
    """The rows and columns of patches, if (B, n, m) `values` are tokens. Else they are one map."""
    _, count, width = values.shape
    own = _declared_grids(count, images, declared)
    certain = declared.tokens or len(images) > 1 or bool(own and width == declared.width)
    if not certain:
        if _covers(count, width, images) and not _only_looks_like_a_map(count, width, images):
            return None
        height, across = images[0]
        stretch = count * across / (width * height)
        # A transformer's width is nearly always a multiple of 8.
        if max(count, width) < 16 or (width % 8 and 1 / 4 < stretch < 4 and not own):
            return None
    grids = own or _likely_grids(count, images, declared.prefix)
    if len(grids) == 1:
        return grids.pop()
    if not (grids or certain or (width >= 96 and width % 16 == 0)):
        return None
    options = " or ".join(f"{rows}x{columns}" for rows, columns in sorted(grids))
    raise ValueError(
        f"the feature map {tuple(values.shape)} seems to hold tokens, but for an image of "
        f"{images[0][0]}x{images[0][1]} pixels their grid "
        f"{f'could be {options}' if grids else 'is unknown'}; reshape the tokens of the patches "
        f"to ({len(images)}, K, h, w), or give a map of one channel as ({len(images)}, 1, h, w)"
    )


def _declared_grids(count: int, images: list[Size], declared: Declared) -> set[Size]:
    # The caller may have removed the prefix tokens.
    prefixes = _PREFIXES if declared.prefix is None else (declared.prefix, 0)
    grids = {declared.grid} if declared.grid else set()
    grids = grids or (_cut(images, [declared.patch]) if declared.patch else grids)
    return {grid for grid in grids if count - grid[0] * grid[1] in prefixes}


def _likely_grids(count: int, images: list[Size], prefix: int | None) -> set[Size]:
    """The grids of the simplest explanation for `count` tokens."""
    sizes = set(images)
    # Images of several sizes in one batch have been resized.
    cut = _cut(sizes, _PATCHES) if len(sizes) == 1 else set()
    every = {
        (rows, patches // rows): count - patches
        for patches in (count - one for one in (*_PREFIXES, prefix or 0))
        for rows in range(1, patches + 1)
        if patches % rows == 0 and patches > 1
    }
    alike = {(r, c) for r, c in every if all(r * w == c * h for h, w in sizes)}
    squares = {(r, c) for r, c in every if r == c}
    loose = {grid for grid in every if _fits(*grid, sizes)}
    kinds = (cut & alike, (cut & set(every)) | alike | squares, loose)
    trials = [*product(kinds, [(prefix,)]), *product(kinds, [_USUAL_PREFIXES, _PREFIXES])]
    found = ({grid for grid in grids if every[grid] in prefixes} for grids, prefixes in trials)
    return next(filter(None, found), set())


def _only_looks_like_a_map(count: int, width: int, images: list[Size]) -> bool:
    """Such as the 257 tokens of 384 channels of a photo of 2:3, which no stride gives."""
    prefixed = any(count > one and isqrt(count - one) ** 2 == count - one for one in (1, 2, 5))
    if count == width or width < 96 or width % 32 or not prefixed:
        return False
    return (count, width) not in _cut(images, [(side, side) for side in range(1, 33)])


def _cut(images: Collection[Size], patches: Collection[Size]) -> set[Size]:
    """The grids of these patches, where the rest of the image is dropped or padded."""
    return {
        grid
        for height, width in images
        for tall, wide in patches
        for grid in ((height // tall, width // wide), (-(-height // tall), -(-width // wide)))
        if min(grid) > 0
    }
