"""`PixelMap`: the mapping from a graph's nodes to pixels and to map coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..image.georeference import Georeference
from ..image.image import Origin, channels_last, to_numpy
from ..superpixels.measure_cpu import measure_shapes
from ..utils.devices import on_host
from ..utils.label_maps import neighbours, relabel


class Shapes(NamedTuple):
    """Features that follow from the label map alone, by which a graph is checked against it."""

    bbox: Tensor
    perimeter: Tensor
    edge_length: Tensor  # only its sum counts


class Resident:
    """An array of a `PixelMap` that is on a device. It is copied to the host if it is read."""

    def __init__(self, tensor: Tensor, has_bands: bool = False):
        self.tensor, self.has_bands = tensor, has_bands  # which come first

    @cached_property
    def array(self) -> np.ndarray:
        values = self.tensor
        return channels_last(values, values.dim() - 1) if self.has_bands else to_numpy(values)


@dataclass(frozen=True, eq=False, repr=False)
class PixelMap:
    """Shared by a graph and all its contractions, which replace only `owner` and `count`.

    It is one opaque object so that PyG's batching lists it, where it would concatenate tensors.
    `superpixels`, `ids` and `pixels` may be given as `Resident`, and are always read as arrays.

    Attributes:
        superpixels: (H, W) or (D, H, W) int32 numbers of the first graph's nodes, -1 where invalid.
        owner: for each superpixel, the node that holds it now, or -1 if that was removed.
        count: the number of nodes.
        ids: for each superpixel, its id in the label map that the user gave, if any.
        names: those of the image's bands.
        pixels: the image, for pictures and a few methods. It is neither copied nor stored.
        origin: how the image was read. It is not stored.
        known: the `shapes`, if they are at hand without a pass over the pixels.
    """

    superpixels: np.ndarray
    owner: Tensor
    count: int
    ids: np.ndarray | None
    georef: Georeference
    names: tuple[str, ...] = ()
    pixels: np.ndarray | None = None
    origin: Origin = field(default_factory=Origin)
    known: Shapes | None = None

    def regroup(self, cluster: Tensor, count: int) -> "PixelMap":
        """The pixel map in which node `i` has become node `cluster[i]`."""
        if on_host(cluster):
            owner = torch.from_numpy(np.append(cluster.numpy(), -1)[self.owner.cpu().numpy()])
        else:
            owner = torch.cat([cluster, cluster.new_full((1,), -1)])[self.owner.to(cluster.device)]
        return changed(self, owner=owner, count=count, known=None)

    def resident(self, name: str) -> Tensor | None:
        """The field of this name, if it is on a device."""
        return getattr(vars(self).get(name), "tensor", None)

    @property
    def pixel_dtype(self) -> np.dtype | None:
        if (tensor := self.resident("pixels")) is not None:
            return channels_last(torch.zeros(1, 1, dtype=tensor.dtype, device="cpu")).dtype
        return None if self.pixels is None else self.pixels.dtype

    def remember(self, attributes: Mapping[str, Any]) -> None:
        """Take the `shapes` from a new graph that is known to match this label map."""
        vars(self)["known"] = shapes_in(attributes)

    @cached_property
    def shapes(self) -> Shapes:
        if self.known is not None:
            return self.known
        labels = self.label_array()
        measured = measure_shapes(labels, self.count, self.georef.spacing)
        pairs = sum(
            face * np.count_nonzero((labels[p] != labels[q]) & ((labels[p] | labels[q]) >= 0))
            for face, (p, q) in zip(self.georef.faces, neighbours(labels.ndim), strict=True)
        )
        return Shapes(
            *map(
                torch.from_numpy, (measured["bbox"], measured["perimeter"], np.array([2.0 * pairs]))
            )
        )

    def altered(self, attributes: Mapping[str, Any]) -> set[str]:
        """Those of the `Shapes` that a graph lacks, or has with other values. See `check_order`."""

        def matches(key: str, true: Tensor) -> bool:
            if not isinstance(values := attributes.get(key), Tensor):
                return False
            if same_values(values, true):
                return True
            if key == "perimeter" and self.georef.spacing:  # whose sums round
                return values.shape == true.shape and torch.allclose(values, true.to(values))
            # Edges may have been reordered.
            return (
                key == "edge_length" and abs(float(values.detach().sum()) - float(true.sum())) < 0.5
            )

        altered = {key for key, true in self.shapes._asdict().items() if not matches(key, true)}
        if "bbox" in altered:
            self.check_order(attributes.get("bbox"))
        return altered

    def check_order(self, bbox: object) -> None:
        """Refuse nodes that have the boxes of other regions. Boxes in other units are no fault."""
        if not isinstance(bbox, Tensor) or bbox.shape != (self.count, 2 * len(self.georef.shape)):
            return
        if not same_values(bbox, self.shapes.bbox):
            boxes = [box.detach().cpu().double() for box in (self.shapes.bbox, bbox)]
            if len(torch.cat(boxes).unique(dim=0)) == len(boxes[0].unique(dim=0)):
                raise ValueError(
                    "this graph's nodes are no longer in the order of its label map; select or "
                    "reorder nodes with `subgraph`, which keeps the two consistent"
                )

    def label_array(self) -> np.ndarray:
        """(H, W) int32 node numbers."""
        return relabel(self.owners().astype(np.int32), self.superpixels)

    def label_view(self) -> np.ndarray:
        """`label_array` for reading only. Before any merge, it is no copy."""
        is_first = np.array_equal(self.owners(), np.arange(len(self.owner)))
        return self.superpixels if is_first else self.label_array()

    @cached_property
    def labels(self) -> Tensor:
        if (first := self.resident("superpixels")) is not None:
            return pad(self.owner.to(first.device), (0, 1), value=-1)[first]
        return torch.from_numpy(relabel(self.owners(), self.superpixels))

    def lowest_ids(self) -> np.ndarray:
        """For each node, the lowest id among its superpixels."""
        owner = self.owners()
        lowest = np.full(self.count + 1, np.iinfo(np.int64).max)  # the last takes the removed
        np.minimum.at(lowest, owner, np.arange(len(owner)) if self.ids is None else self.ids)
        return lowest[:-1]

    def owners(self) -> np.ndarray:
        """Checked, since a user may have written into these arrays, and kernels trust them."""
        owner, first = self.owner.cpu().numpy(), self.superpixels
        if first.max() >= len(owner) or (owner < -1).any() or (owner >= self.count).any():
            raise ValueError("this graph's label map names unknown nodes; make it with rg.build")
        return owner

    def __repr__(self) -> str:
        return f"PixelMap({self.georef.size})"

    def __deepcopy__(self, memo: dict) -> "PixelMap":
        return changed(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release pickled `georef` as `place`.
        vars(self).update({"georef" if key == "place" else key: v for key, v in state.items()})

    def __getstate__(self) -> dict[str, Any]:
        # DataLoader workers pickle every graph that they hand over.
        arrays = dict(superpixels=self.superpixels, ids=self.ids, owner=self.owner.cpu())
        return vars(changed(self, pixels=None, known=None, **arrays))


def _read_as_array(name: str) -> property:
    def read(pixel_map: PixelMap) -> np.ndarray | None:
        value = vars(pixel_map).get(name)
        return value.array if isinstance(value, Resident) else value

    return property(read, lambda pixel_map, value: vars(pixel_map).update({name: value}))


for _name in ("superpixels", "ids", "pixels"):
    setattr(PixelMap, _name, _read_as_array(_name))
_FIELDS = [one.name for one in fields(PixelMap)]


def changed(pixel_map: PixelMap, **changes: Any) -> PixelMap:
    """`dataclasses.replace`, which leaves on their device the arrays that are there."""
    new, old = PixelMap.__new__(PixelMap), vars(pixel_map)
    vars(new).update({name: old[name] for name in _FIELDS if name in old}, **changes)
    return new


def same_values(values: Tensor, other: Tensor) -> bool:
    if values is other:
        return True
    if values.dtype != other.dtype or values.device != other.device:
        other = other.to(values)
    return torch.equal(values, other)


def shapes_in(attributes: Mapping[str, Any]) -> Shapes:
    """Of a graph that is known to match its label map."""
    values = (attributes[key] for key in Shapes._fields)
    return Shapes(*(one.detach() if one.requires_grad else one for one in values))
