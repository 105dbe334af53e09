"""How features combine when regions or edges join."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import torch
from torch import Tensor
from torch_geometric.utils import scatter

from .derived import MEAN_AS_X, ColumnStyle, Derived

KINDS = ("sum", "min", "max", "mean", "std", "covariance", "bbox", "perimeter", "lifted")
# What merging keeps of each region, if a criterion reads it. Each is its own kind of rule.
MERGE_STATE = ("degree", "last_cost")


@dataclass(frozen=True)
class Rule:
    """How two values of one feature become one.

    A `mean` is weighted by the feature named `weight`. A `std` or `covariance` names its `mean`
    too: weight, mean and weight * std^2 are the count, mean and centred sum of squares of Chan,
    Golub and LeVeque (1979), which do not cancel on 16-bit data as raw sums of squares do. A
    `directed` edge feature has one value for each direction, and each combines on its own.
    `columns_as` is how an attribute table shows the feature. The kind `lifted` is a minimum that
    marks with 1 the edges between regions that do not touch.
    """

    kind: str
    weight: str | None = None
    mean: str | None = None
    directed: bool = False
    columns_as: ColumnStyle = ""

    def __hash__(self) -> int:
        return hash(self.kind)  # enough for the caches that rules are keys of, and fast


@dataclass(frozen=True)
class Schema:
    """The rules of a graph's features.

    Names in `edges` lack the `edge_` that they have on the graph. Those in `derived` keep it.
    """

    nodes: Mapping[str, Rule]
    edges: Mapping[str, Rule]
    derived: Mapping[str, Derived] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Schema({len(self.nodes)} node and {len(self.edges)} edge features)"

    @cached_property
    def keys(self) -> frozenset[str]:
        """Those that the features with a `Rule` have on a graph."""
        self.only(self.nodes, self.edges)  # which checks what they need
        return frozenset([*self.nodes, *(f"edge_{name}" for name in self.edges)])

    def __getstate__(self) -> dict[str, Any]:
        return {"nodes": self.nodes, "edges": self.edges, "derived": self.derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"derived": default_x(state["nodes"]), **state}
        )  # the first release had none

    def plain(self) -> dict[str, dict]:
        """For JSON. Defaults are left out, so that most graphs fit version 1 of the format."""

        def entry(rule: Rule) -> dict[str, Any]:
            return {key: value for key, value in asdict(rule).items() if value not in (False, "")}

        plain: dict[str, dict] = {
            key: {name: entry(rule) for name, rule in rules.items()}
            for key, rules in (("nodes", self.nodes), ("edges", self.edges))
        }
        if self.derived != default_x(self.nodes):
            plain["derived"] = {key: rule.plain() for key, rule in self.derived.items()}
        return plain

    @staticmethod
    def from_plain(plain: dict[str, dict]) -> "Schema":
        nodes, edges = ({n: Rule(**r) for n, r in plain[key].items()} for key in ("nodes", "edges"))
        if "derived" not in plain:
            return Schema(nodes, edges, default_x(nodes))
        return Schema(nodes, edges, {k: Derived.from_plain(d) for k, d in plain["derived"].items()})

    def only(self, nodes: Iterable[str], edges: Iterable[str]) -> "Schema":
        """The named features, and those that they need in order to combine."""
        kept = _with_needs(self.nodes, nodes)
        if any(rule.kind == "perimeter" for rule in kept.values()):
            if self.edges.get("length") != SUM:
                raise ValueError("the feature 'perimeter' needs the summed edge feature 'length'")
            edges = [*edges, "length"]
        return Schema(kept, _with_needs(self.edges, edges), self.derived)

    @property
    def has_lifted(self) -> bool:
        return self.edges.get("lifted") == LIFTED

    def fits_first_format(self) -> bool:
        rules = (*self.nodes.values(), *self.edges.values())
        later = any(r.directed or r.columns_as or r.kind == "covariance" for r in rules)
        return not later and self.derived == default_x(self.nodes)

    def as_declared(self) -> "Schema":
        """For a graph: `tables_of` finds out each time which columns are still derived."""
        partly = [key for key, rule in self.derived.items() if rule.columns]
        if not partly:
            return self
        return Schema(
            {name: rule for name, rule in self.nodes.items() if name not in partly},
            {name: rule for name, rule in self.edges.items() if f"edge_{name}" not in partly},
            {key: replace(rule, columns=None) for key, rule in self.derived.items()},
        )

    def declares(self, key: str) -> bool:
        """Whether the graph's attribute `key` is a feature."""
        edge = key.startswith("edge_") and key[5:] in self.edges
        return edge or key in self.nodes or key in self.derived


def default_x(nodes: Mapping[str, Rule]) -> dict[str, Derived]:
    """The derived features of a graph that has these node features, and no others declared."""
    return {"x": MEAN_AS_X} if "mean" in nodes and "x" not in nodes else {}


SUM, LIFTED = Rule("sum"), Rule("lifted")
_HUGE = torch.finfo(torch.float32).max


def neutral(kind: str) -> float:
    """For a lifted edge: the value that does not change what it is combined with."""
    return {"min": _HUGE, "max": -_HUGE}.get(kind, 0.0)


BUILT_IN = Schema(
    nodes={
        "area": Rule("sum"),
        "mean": Rule("mean", weight="area"),
        "std": Rule("std", weight="area", mean="mean"),
        "perimeter": Rule("perimeter"),
        "bbox": Rule("bbox"),
        "pos": Rule("mean", weight="area"),
    },
    edges={"length": Rule("sum"), "strength": Rule("mean", weight="length")},
    derived={"x": MEAN_AS_X},
)


def _with_needs(rules: Mapping[str, Rule], names: Iterable[str]) -> dict[str, Rule]:
    needed = {n for name in names for n in (name, rules[name].weight, rules[name].mean)}
    return {name: rule for name, rule in rules.items() if name in needed}


def check(features: Mapping[str, Tensor], rules: Mapping[str, Rule]) -> None:
    """Refuse features that their rules cannot combine, as after a user has reshaped one."""
    _check(tuple(rules.items()), tuple(features[name].shape[1:] for name in rules))


@lru_cache(maxsize=256)  # on a small graph, this would take as long as merging
def _check(items: tuple[tuple[str, Rule], ...], shapes: tuple[tuple[int, ...], ...]) -> None:
    rules = dict(items)
    rows = dict(zip(rules, shapes, strict=True))
    for name, rule in items:
        row, needs = rows[name], list[tuple]()
        if rule.weight is not None:
            needs.append((rule.weight, "sum", ()))
        if rule.kind in ("std", "covariance") or rule.mean is not None:
            needs.append((rule.mean, "mean", row[:-1] if rule.kind == "covariance" else row))
        for other, kind, shape in needs:
            if other not in rules or rules[other].kind != kind or rows[other] != shape:
                raise ValueError(
                    f"the feature {name!r} needs {other!r}, a {kind} with rows of shape "
                    f"{tuple(shape)}; add features of your own with `with_feature`, and leave the "
                    "others as built"
                )
        square = row[-1:] * 2 or None
        box = (6,) if row == (6,) else (4,)
        wanted = {"bbox": box, "lifted": (), "perimeter": (), "covariance": square}.get(
            rule.kind, row
        )
        weighed = rule.kind in ("mean", "std", "covariance")
        known = rule.kind in KINDS and weighed == (rule.weight is not None)
        if not known or row != wanted or 0 in row:
            raise ValueError(
                f"the feature {name!r} with rows of shape {tuple(row)} is not a valid {rule.kind}"
            )


def combine(
    features: Mapping[str, Tensor], rules: Mapping[str, Rule], group: Tensor, count: int
) -> dict[str, Tensor]:
    """Combine rows by `group`, which uses every number below `count`.

    A perimeter is only added up here; the caller subtracts the boundaries that vanish. Likewise,
    the caller completes the `MERGE_STATE`.
    """
    out: dict[str, Tensor] = {}
    if any(rule.kind == "mean" for rule in rules.values()):
        first = first_of(group, count)

    def reduce(values: Tensor, how: str = "sum") -> Tensor:
        return grouped(values, group, count, how)

    # Sums, then the means that they weigh, then the deviations from those means.
    for name in sorted(rules, key=lambda name: (KINDS + MERGE_STATE).index(rules[name].kind)):
        rule, values = rules[name], features[name]
        if rule.weight is not None:
            weight = spread(features[rule.weight], values)
            total = nonzero(spread(out[rule.weight], values))
        if rule.kind in ("sum", "perimeter", "degree"):
            out[name] = reduce(values)
        elif rule.kind == "last_cost":
            out[name] = reduce(values, "max")
        elif rule.kind in ("min", "max", "lifted"):
            out[name] = reduce(values, "max" if rule.kind == "max" else "min")
        elif rule.kind == "bbox":
            low, high = corners(values)
            out[name] = torch.cat([reduce(low, "min"), reduce(high, "max")], 1)
        elif rule.kind == "mean":
            # Offsets from one member, so that equal values stay exactly equal. Working in place
            # saves temporaries, whose fresh memory is most of the time on a large graph.
            origin = rows(values, first)
            out[name] = origin - reduce(rows(origin, group).sub_(values).mul_(weight)) / total
        else:
            assert rule.mean is not None
            offset = rows(out[rule.mean], group).sub_(features[rule.mean])
            if rule.kind == "covariance":
                out[name] = reduce((outer(offset) + values) * weight) / total
            else:
                squares = offset.square_().addcmul_(values, values)
                out[name] = root(reduce(squares.mul_(weight)) / total)
    return {name: out[name] for name in rules}


def corners(bbox: Tensor) -> tuple[Tensor, Tensor]:
    """The lowest and the highest, of (N, 4) or (N, 6) boxes."""
    return bbox[:, : bbox.size(1) // 2], bbox[:, bbox.size(1) // 2 :]


def grouped(values: Tensor, group: Tensor, count: int, how: str = "sum") -> Tensor:
    """The sum, min or max of the rows of each of `count` groups; 0 for an empty one."""
    return scatter(values, group, dim=0, dim_size=count, reduce=how)


def rows(values: Tensor, index: Tensor) -> Tensor:
    """`values[index]`, faster, and with a gradient that adds up in a fixed order on the CPU."""
    return values.index_select(0, index)


def first_of(group: Tensor, count: int) -> Tensor:
    """The lowest row in each group."""
    order = torch.arange(len(group), device=group.device)
    return scatter(order, group, dim=0, dim_size=count, reduce="min")


def spread(weight: Tensor, like: Tensor) -> Tensor:
    """One weight a row, shaped to multiply `like`."""
    return weight.to(like.dtype).reshape(len(weight), *[1] * (like.dim() - 1))


def outer(vectors: Tensor) -> Tensor:
    return vectors[..., :, None] * vectors[..., None, :]


def nonzero(total: Tensor) -> Tensor:
    return torch.where(total == 0, 1.0, total)


def root(variance: Tensor) -> Tensor:
    """A square root whose gradient is 0, not infinite, in a flat region."""
    return torch.where(variance == 0, 0.0, nonzero(variance).sqrt())
