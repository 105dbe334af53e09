"""A compact form for pickles of small graphs, of which datasets have many.

A pickled tensor has 400 bytes of overhead, and most of our numbers are small whole ones in 64 bits.
The form is versioned, because users keep such pickles.
"""

import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .pixel_map import PixelMap
from .schema import Schema
from .views import MissingFeature, derived_value

VERSION = 1
_MOST_BYTES = 250_000  # above this, compressing takes longer than the copy that it saves
_DTYPES = (torch.float64, torch.float32, torch.int64, torch.int32, torch.uint8, torch.bool)


def pack(attributes: Mapping[str, Any]) -> tuple | None:
    """The arguments of `unpack`; None for a large graph."""
    rest = dict(attributes)
    arrays = {key: value.numpy() for key, value in rest.items() if _is_plain(value)}
    if isinstance(grid := rest.get("grid"), PixelMap):
        arrays |= {"grid/superpixels": grid.superpixels, "grid/owner": grid.owner.cpu().numpy()}
        rest["grid"] = grid.__getstate__()
        del rest["grid"]["superpixels"], rest["grid"]["owner"]
    if sum(array.nbytes for array in arrays.values()) > _MOST_BYTES:
        return None
    rest |= dict.fromkeys(arrays.keys() & rest.keys())  # the keys keep their order
    arrays = {key: array for key, array in arrays.items() if not _is_derived(attributes, key)}
    # The first bytes of all numbers, then the second ones, and so on: that brings zeros together.
    planes = (array.reshape(-1, 1).copy().view(np.uint8).T.tobytes() for array in arrays.values())
    forms = [(key, array.dtype.str, *array.shape) for key, array in arrays.items()]
    return VERSION, rest, forms, zlib.compress(b"".join(planes), 3), isinstance(grid, PixelMap)


def unpack(version: int, *parts: Any) -> dict[str, Any]:
    if version > VERSION:
        raise ValueError("a later regiongraph has pickled this graph; upgrade regiongraph")
    attributes, forms, compressed, has_pixels = parts
    data, start, arrays = np.frombuffer(zlib.decompress(compressed), np.uint8), 0, {}
    for key, kind, *shape in forms:
        size = np.dtype(kind).itemsize
        planes = data[start : (start := start + size * prod(shape))].reshape(size, -1)
        arrays[key] = planes.T.copy().view(kind).reshape(shape)
    if has_pixels:
        superpixels, owner = arrays.pop("grid/superpixels"), arrays.pop("grid/owner")
        attributes["grid"] = PixelMap(superpixels, torch.from_numpy(owner), **attributes["grid"])
    attributes |= {key: torch.from_numpy(array) for key, array in arrays.items()}
    missing = [key for key, value in attributes.items() if value is None]
    return attributes | {k: derived_value(attributes, attributes["schema"], k) for k in missing}


def _is_plain(value: object) -> bool:
    if type(value) is not Tensor or value.dtype not in _DTYPES or value.layout != torch.strided:
        return False
    return value.is_cpu and not (value.requires_grad or value.is_shared() or value.is_nested)


def _is_derived(attributes: Mapping[str, Any], key: str) -> bool:
    """Whether one of our own functions gives exactly this attribute again."""
    schema = attributes.get("schema")
    if not (isinstance(schema, Schema) and key in schema.derived):
        return False
    if not all(rule.storable for rule in schema.derived.values()):
        return False
    try:
        computed = derived_value(attributes, schema, key)
    except (MissingFeature, KeyError, IndexError, RuntimeError):  # an altered graph pickles too
        return False
    return computed.dtype == attributes[key].dtype and torch.equal(computed, attributes[key])
