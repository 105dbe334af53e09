"""Derived features: functions of other features, computed again after each merge."""

import math
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import torch
from torch import Tensor

from ..utils.report import warn

# In an attribute table: numbered columns; one for each band, with its name; none; or numbered ones
# that are empty where the feature's count, as `height_count` for `height_mean`, is 0.
ColumnStyle = Literal["", "bands", "hidden", "counted"]


@dataclass(frozen=True)
class Derived:
    """`function(region, *arguments)` for a node, or `function(a, b, edge, *arguments)` for an edge.

    Attributes:
        function: None if it was the user's own, and a file could not hold it. Also None for a
            feature that only pixels give; `arguments` then has the call that measures it.
        columns: if the stored feature has further or edited columns, those that are computed. The
            others combine by the feature's `Rule`.
    """

    function: Callable[..., Tensor] | None
    arguments: tuple = ()
    columns: tuple[int, ...] | None = None
    columns_as: ColumnStyle = ""

    @property
    def measured(self) -> bool:
        """Whether it holds for these regions only, so that a contraction drops it."""
        return self.function is None and bool(self.arguments)

    @property
    def storable(self) -> bool:
        return self.function is None or self.function in _BUILT_IN.values()

    def plain(self) -> dict[str, Any]:
        """For JSON. Only our own functions go by name, since a file must never make us run code."""
        name = next((name for name, known in _BUILT_IN.items() if known is self.function), None)
        plain = {"function": name, "arguments": self.arguments if name or self.measured else ()}
        return plain | ({"columns_as": self.columns_as} if self.columns_as else {})

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Derived":
        arguments = (tuple(one) if isinstance(one, list) else one for one in plain["arguments"])
        function = plain["function"] and _BUILT_IN[plain["function"]]
        return Derived(function, tuple(arguments), columns_as=plain.get("columns_as", ""))

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            # An error would hang a DataLoader, whose workers pickle in another thread.
            warn(
                f"a derived feature's function, {self.function!r}, cannot be pickled, so the "
                "pickled graph keeps only its values; define it with `def` at the top of a module",
            )
            return vars(replace(self, function=None))
        return vars(self)

    def __deepcopy__(self, memo: dict) -> "Derived":
        return self


def lost(name: str, rule: Derived) -> str:
    if rule.measured:
        return (
            f"the feature {name!r} does not follow from those of a region's parts, so it is not "
            f"known after a merge; measure it on a cut, with {rule.arguments[0]}"
        )
    return (
        f"the derived feature {name!r} cannot be computed after a merge, because a file does not "
        "hold its function; add it again with `derive`, or delete it"
    )


def mean_as_x(region: Any) -> Tensor:
    return region.mean.float()


def node_inputs(region: Any, scale: float, cubic: bool = False) -> Tensor:
    """(N, 2C + 2), as `ToRegionGraph` describes. Stored node classifiers take exactly these."""
    area = region.area
    least = 6 * area ** (2 / 3) if cubic else 4 * area.sqrt()  # the outline of a cube or a square
    shape = torch.stack([area.log10() / 4, least / region.perimeter], dim=1)
    return torch.cat([region.mean / scale, region.std / scale, shape], dim=1).float()


def edge_inputs(a: Any, b: Any, edge: Any, scale: float) -> Tensor:
    """(2E, 3), as `ToRegionGraph` describes."""
    share = edge.length / torch.minimum(a.perimeter, b.perimeter)
    return torch.stack([edge.strength / scale, edge.length.log1p() / 4, share], dim=1).float()


def quantile(region: Any, name: str, bins: tuple[float, ...], q: float | tuple) -> Tensor:
    """Of the histogram `name`, whose values count as spread evenly inside each bin."""
    counts = getattr(region, name)
    if isinstance(q, tuple):
        return torch.stack([quantile(region, name, bins, one) for one in q], dim=-1)
    upto = counts.cumsum(dim=-1)
    rank = max(q, 1e-12) * upto[..., -1:]  # above 0, to pass the empty bins at the start
    edges, at = counts.new_tensor(bins), (upto < rank).sum(dim=-1, keepdim=True)
    above = (upto.gather(-1, at) - rank) / counts.gather(-1, at).clamp(min=1e-30)
    return (edges[at + 1] - above * edges.diff()[at])[..., 0]


def edge_quantile(a: Any, b: Any, edge: Any, *arguments: Any) -> Tensor:
    return quantile(edge, *arguments)


def normalised_difference(region: Any, name: str) -> Tensor:
    """Of the two columns of the feature `name`; 0 where their sum is 0."""
    first, second = getattr(region, name)[..., 0], getattr(region, name)[..., 1]
    total = first + second
    return torch.where(total == 0, 0.0, (first - second) / torch.where(total == 0, 1.0, total))


def compactness(region: Any) -> Tensor:
    return 4 * math.pi * region.area / region.perimeter.square()


def ellipse(region: Any, name: str, figure: str) -> Tensor:
    """A `figure` of the ellipse that has the (N, 2, 2) covariance `name` of x and y."""
    moments = getattr(region, name)
    half = (moments[..., 0, 0] + moments[..., 1, 1]) / 2

    def cleaned(values: Tensor) -> Tensor:  # rounding must not turn an axis, or widen a line
        return torch.where(values.abs() <= 1e-10 * half, 0.0, values)

    def root(values: Tensor) -> Tensor:  # with a finite gradient at 0
        return torch.where(values > 0, torch.where(values > 0, values, 1.0).sqrt(), 0.0)

    along, across = cleaned(moments[..., 1, 1] - half), cleaned(moments[..., 0, 1])
    if figure == "orientation":
        return torch.atan2(across, torch.where((along == 0) & (across == 0), 1.0, along)) / 2
    spread = root(along.square() + across.square())  # the eigenvalues are `half` ± this
    if figure == "eccentricity":
        return root(2 * spread / torch.where(half > 0, half + spread, 1.0))
    return 4 * root(half + spread if figure == "length" else cleaned(half - spread))


def sphericity(region: Any, factor: float) -> Tensor:
    """`factor` is 1 for cubic voxels, and otherwise brings `area` and `perimeter` to one unit."""
    return 36 * math.pi * factor * region.area.square() / region.perimeter**3


def ellipsoid(region: Any, name: str, figure: str) -> Tensor:
    """`ellipse` in 3D. The eigenvalues are in closed form (Smith 1961), so that this compiles."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = (r.unbind(-1) for r in getattr(region, name).unbind(-2))
    mean = (xx + yy + zz) / 3
    x, y, z = xx - mean, yy - mean, zz - mean
    spread = (
        ((x * x + y * y + z * z + 2 * (xy * xy + xz * xz + yz * yz)) / 6).clamp(min=1e-24).sqrt()
    )
    determinant = x * y * z + 2 * xy * yz * xz - x * yz * yz - y * xz * xz - z * xy * xy
    angle = (determinant / (2 * spread**3)).clamp(-1, 1).acos() / 3
    high, low = (mean + 2 * spread * (angle + turn).cos() for turn in (0, 2 * math.pi / 3))
    if figure == "eccentricity":
        return ((high - low.clamp(min=0)) / high.clamp(min=1e-6) * (mean > 1e-9)).sqrt()
    return (20 * (high if figure == "length" else low).clamp(min=0)).sqrt()


MEAN_AS_X = Derived(mean_as_x)

# These names stand in .rag files, so none may change.
_BUILT_IN: dict[str, Callable[..., Tensor]] = {
    "mean_as_x": mean_as_x,
    "node_inputs": node_inputs,
    "edge_inputs": edge_inputs,
    "quantile": quantile,
    "edge_quantile": edge_quantile,
    "normalised_difference": normalised_difference,
    "compactness": compactness,
    "ellipse": ellipse,
    "sphericity": sphericity,
    "ellipsoid": ellipsoid,
}
