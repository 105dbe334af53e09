"""Compiled formulas against torch itself."""

import random

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import nn

import regiongraph as rg
from regiongraph.engines.compiler.emit import machine_code
from regiongraph.engines.compiler.link import programs
from regiongraph.engines.criterion import Criterion
from regiongraph.engines.kernel.load import allocate, source_of
from regiongraph.engines.kernel.state import HEADER
from regiongraph.engines.recording import COMPILED
from regiongraph.rag.accessors import tables_of
from tests.helpers import as_graph_criterion, assert_same_tree, noise, random_graph


@pytest.fixture(scope="module")
def tables():
    image = noise(0, (10, 10, 3)) / 100
    return tables_of(rg.build(image, np.random.default_rng(0).integers(0, 3, (10, 10))))


def addresses(table, rows):
    return table.ctypes.data + np.asarray(rows) * table.strides[0]


def compiled_costs(function, tables):
    """The suite turns warnings into errors, so falling back to torch fails here."""
    state, criterion = allocate(tables, source_of(tables)), Criterion(function)
    with torch.no_grad():
        expected = criterion.of_borders(tables).numpy()
        found = programs(criterion, tables)
    a, b = (addresses(state.nodes, end) for end in tables.ends)
    jobs = np.stack([a, b, addresses(state.edges, range(len(a)))], axis=1)
    return found.cost.run(jobs, 1)[:, 0], expected, found


UNARY = [
    "-{}", "{}.abs()", "{}.abs().sqrt()", "{}.square()", "{} ** 3", "({}.abs() + 1) ** -0.5",
    "({}.abs() + 0.1) ** 1.7", "({}.abs() + 0.1).log()", "{}.abs().log1p()", "{}.tanh().exp()",
    "({}.abs() + 1).log10()", "{}.sin()", "{}.cos()", "{}.atan()", "{}.sigmoid()", "{}.relu()",
    "({}.tanh() * 0.9).acos()", "({}.tanh() * 0.9).asin()", "{}.clamp(0.3, 1.5)", "2 - {}",
    "{}.clamp(min=0.5)", "3 / ({}.abs() + 1)", "{}.erf()", "F.softplus({})", "F.leaky_relu({})",
    "({} + 0.123).floor()", "({} > 0.777).double()", "F.silu({})", "{}.rad2deg() / 50",
]  # fmt: skip
BINARY = [
    "{} + {}", "{} - {}", "{} * {}", "{} / ({}.abs() + 0.5)", "torch.minimum({}, {})",
    "torch.max({}, {})", "torch.atan2({}, {}.abs() + 0.1)", "torch.hypot({}, {})",
    "({} - 0.011 < {}) * 2.0", "(({} > 0.511) & ~({} >= 1.011)).double()",
]  # fmt: skip
REDUCE = [
    "{}.sum(-1)", "{}.mean(dim=1)", "{}.norm(dim=-1)", "{}.norm(p=1, dim=-1)", "{}.amax(-1)",
    "{}.min(dim=-1).values", "{}.prod(-1)", "{}.var(-1)", "{}[:, 1]", "{}[..., -1]",
    "torch.linalg.vector_norm({}, ord=float('inf'), dim=-1)", "{}.logsumexp(-1)",
    "torch.cat([{}, a.pos / 9], -1)[:, 1:4].sum(-1)", "F.cosine_similarity({}, b.mean, dim=-1)",
]  # fmt: skip
SCALARS = [
    "a.area",
    "b.area",
    "edge.length",
    "edge.strength",
    "rg.merged(a, b, edge).perimeter / 9",
]
VECTORS = ["a.mean", "b.mean", "a.std", "rg.merged(a, b, edge).std", "b.mean[:, [2, 0, 1]]"]


def expression(dice, depth, vector):
    def part(vector=vector):
        return f"({expression(dice, depth - 1, vector)})"

    if depth == 0:
        return dice.choice(VECTORS if vector else SCALARS)
    kind = dice.random()
    if kind < 0.3:
        return dice.choice(UNARY).format(part())
    if kind < 0.6:
        return dice.choice(BINARY).format(part(), part())
    if kind < 0.7:
        return f"torch.where({part()} > 0.911, {part()}, {part()})"
    return (
        f"{part(False)}[:, None] * {part()}" if vector else dice.choice(REDUCE).format(part(True))
    )


def generated(seed):
    source = expression(random.Random(seed), 4, vector=False)
    return eval(f"lambda a, b, edge: {source}", {"torch": torch, "F": F, "rg": rg}), source


@pytest.mark.parametrize("seed", range(150))
def test_generated_expressions_agree_with_torch_and_stay_within_their_bounds(
    seed, tables, monkeypatch
):
    if seed % 5 == 0:
        monkeypatch.setattr("regiongraph.engines.compiler.link._WORTH_VECTORISING", 0)
    function, source = generated(seed)
    cost, expected, found = compiled_costs(function, tables)
    np.testing.assert_allclose(cost, expected, rtol=1e-6, atol=1e-7, err_msg=source)

    state, dice = allocate(tables, source_of(tables)), np.random.default_rng(seed)
    margin = np.abs(state.nodes) * dice.uniform(0, 0.05, state.nodes.shape)
    low, high = state.nodes - margin, state.nodes + margin
    a, b = tables.ends
    edge = addresses(state.edges, range(len(a)))
    jobs = [addresses(table, end) for end in (a, b) for table in (low, high)]
    least, most = found.bounds.run(np.stack([*jobs, edge], axis=1), 2).T
    assert np.isfinite(least).mean() > 0.5
    for _ in range(10):
        moved = np.where(dice.random(low.shape) < 0.5, low, high)
        moved[::2, HEADER:] = dice.uniform(low, high)[::2, HEADER:]
        cost = found.cost.run(np.stack([addresses(moved, a), addresses(moved, b), edge], 1), 1)[
            :, 0
        ]
        assert not ((cost < least) | (cost > most)).any(), source


def in_place(a, b, edge):
    gap = a.mean
    gap -= b.mean
    gap[:, 0] *= 2
    gap[gap < 0] = 0.5
    total = torch.zeros(len(gap), dtype=gap.dtype)
    for band in gap.unbind(-1):
        total += band
    return total + a.mean[:, 0]


def filled(a, b, edge):
    out = a.mean.new_ones(len(a.area), 3)
    out[:, 1] = b.area
    return out.sum(-1)


WEIGHTS = torch.tensor([0.5, 2.0, 1.0])
MATRIX = torch.tensor(noise(1, (3, 3)) / 255)
IDIOMS = [
    in_place,
    filled,
    *(
        eval(f"lambda a, b, edge: {source}")
        for source in [
            "((a.mean - b.mean) * WEIGHTS).norm(dim=-1)",
            "(a.mean - b.mean).abs() @ WEIGHTS.double()",
            "(((a.mean - b.mean) @ MATRIX) * (a.mean - b.mean)).sum(-1)",
            "torch.einsum('bi,ij,bj->b', a.mean, MATRIX, b.mean)",
            "torch.einsum('bi,bi->b', a.mean, b.mean)",
            "(a.mean * torch.tensor([1.0, 2.0, 3.0])).sum(1)",
            "F.pairwise_distance(a.mean, b.mean)",
            "(F.normalize(a.mean, dim=-1) - F.normalize(b.mean, dim=-1)).pow(2).sum(-1)",
            "torch.linalg.norm(a.mean - b.mean, ord=3, dim=1)",
            "torch.linalg.vecdot(a.mean, b.mean)",
            "torch.linalg.cross(a.mean, b.mean).norm(dim=-1)",
            "torch.stack([a.area, b.area], dim=-1).std(-1)",
            "torch.stack([a.area, b.area]).min(0)[0]",
            "torch.std_mean(a.mean, dim=-1)[0]",
            "(a.mean.cumsum(-1) - b.mean.cumsum(-1)).abs().sum(-1)",
            "a.mean.diff(dim=-1).flip(-1)[:, 0]",
            "(a.mean.softmax(-1) * b.mean.log_softmax(-1)).sum(-1)",
            "torch.xlogy(a.std, b.mean).sum(-1)",
            "F.mse_loss(a.mean, b.mean, reduction='none').mean(-1)",
            "F.smooth_l1_loss(a.mean, b.mean, reduction='none').sum(-1)",
            "(a.mean.argmax(-1) != b.mean.argmax(-1)).float()",
            "(a.mean > b.mean).sum(-1)",
            "((a.mean > b.mean).any(-1) | (a.mean > 1).all(dim=-1)) * 1",
            "torch.where(a.area > 2, edge.strength, torch.inf)",
            "torch.where(a.area == b.area, 0.0, 1.0)",
            "edge.strength.masked_fill(a.area < 2, 7)",
            "edge.strength.clamp(min=a.area / 3, max=b.area)",
            "(a.std[:, 0] / b.std[:, 0]).nan_to_num(1.0, posinf=5)",
            "torch.isfinite(1 / a.std[:, 0]).double()",
            "a.area // 2 + b.area % 3 + (-edge.strength) % 0.3 + a.area.long() // 2",
            "a.mean.round(decimals=1).sum(-1) + (a.area - b.area).sign() + edge.strength.ceil()",
            "2 ** edge.strength + a.area ** edge.strength + a.area.rsqrt() + a.area.log2()",
            "edge.strength.tan() + edge.strength.sinh() + edge.strength.cosh() + a.area.expm1()",
            "torch.lerp(a.area, b.area, 0.3) + torch.logaddexp(a.area, b.area)",
            "torch.add(a.area, b.area, alpha=2) + torch.fmax(a.area, b.area)",
            "a.mean.T.sum(0) + a.mean[:, :, None].expand(-1, -1, 2).reshape(-1, 6)[:, 3]",
            "a.bbox.chunk(2, dim=1)[1].sum(1) + a.bbox.split([1, 3], 1)[0].squeeze()",
            "a.mean.float().mean(-1) * 0.1",
            "torch.ones_like(a.area)",
            "F.pad(a.mean, (1, 0), value=2.0).prod(-1)",
        ]
    ),
]


@pytest.mark.parametrize("function", IDIOMS, ids=range(len(IDIOMS)))
def test_what_people_write_compiles(function, tables):
    cost, expected, _ = compiled_costs(function, tables)
    np.testing.assert_allclose(cost, expected, rtol=1e-6, atol=1e-9)


class Scorer(nn.Module):
    def __init__(self, *middle):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(5, 32), *middle, nn.Linear(32, 1))

    def forward(self, a, b, edge):
        sizes = torch.stack([(a.area + b.area).log(), edge.strength], dim=-1)
        return self.layers(torch.cat([(a.mean - b.mean).abs(), sizes], dim=-1)).squeeze(-1)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "middle",
    [
        lambda: [nn.ReLU(inplace=True)],
        lambda: [nn.GELU(), nn.Linear(32, 32, bias=False), nn.Tanh()],
        lambda: [nn.LayerNorm(32), nn.SiLU(), nn.Dropout()],
        lambda: [nn.BatchNorm1d(32), nn.ELU(), nn.PReLU(), nn.ReLU6(), nn.GELU("tanh")],
    ],
)
def test_small_networks_compile(middle, dtype, tables):
    torch.manual_seed(0)
    cost, expected, _ = compiled_costs(Scorer(*middle()).to(dtype).eval(), tables)
    np.testing.assert_allclose(cost, expected, atol=1e-5 if dtype == torch.float32 else 1e-12)


def test_inference_mode_compiles_too():
    graph, scorer = random_graph(0)[1], Scorer(nn.ReLU())
    expected = rg.merge(graph, scorer)
    with torch.inference_mode():
        assert_same_tree(rg.merge(graph.clone(), scorer), expected)


def test_two_hundred_bands_compile():
    graph = rg.build(noise(0, (6, 6, 204)), "pixels")
    expected = rg.merge(graph, as_graph_criterion("spectral_angle"))
    assert_same_tree(rg.merge(graph, "spectral_angle"), expected)


def test_new_numbers_and_weights_are_used_and_compile_nothing():
    graph, weights = random_graph(0)[1], torch.ones(3)

    def weighted(a, b, edge):
        return ((a.mean - b.mean) * weights).norm(dim=-1) + scale * edge.length

    scale = 3.0
    first = rg.merge(graph, weighted)
    compilations = machine_code.cache_info().misses
    weights[0], scale = 9, 50.0
    second = rg.merge(graph, weighted)
    assert machine_code.cache_info().misses == compilations
    assert first.pairs.tolist() != second.pairs.tolist()
    assert_same_tree(second, rg.merge(graph, as_graph_criterion(weighted)))


@pytest.mark.parametrize("schedule", ["greedy", "mutual"])
@pytest.mark.parametrize(
    ("detour", "cause"),
    [
        (lambda gap: gap.sort(dim=-1).values, "sort"),
        (lambda gap: torch.from_numpy(gap.numpy()), "numpy"),
        (lambda gap: torch.tensor(np.asarray(gap)), "numpy"),
        (lambda gap: torch.tensor(gap.tolist(), dtype=gap.dtype), "tolist"),
        (lambda gap: gap if gap.isfinite().all() else -gap, "`if`"),
        (lambda gap: gap + 0 * torch.special.bessel_j0(gap), "bessel_j0"),
        (lambda gap: gap + 0 * torch.rand_like(gap), "random"),
    ],
)
def test_what_cannot_compile_runs_in_torch_with_one_warning(detour, cause, schedule):
    def awkward(a, b, edge):
        return detour(a.mean - b.mean).norm(dim=-1)

    graph = random_graph(1)[1]
    options = dict(schedule=schedule, regions=20, min_area=4)
    with pytest.warns(UserWarning, match=f"awkward.*{cause}") as caught:
        tree = rg.merge(graph, awkward, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert_same_tree(tree, rg.merge(graph, "mean_distance", **options))


@pytest.mark.parametrize(
    "private", ["_decomp.decomposition_table", "utils._python_dispatch.TorchDispatchMode"]
)
def test_a_torch_without_our_private_interfaces_falls_back_too(private, monkeypatch):
    graph = random_graph(1)[1]
    expected = rg.merge(graph)
    COMPILED.entries.clear()
    monkeypatch.delattr(f"torch.{private}")
    with pytest.warns(UserWarning, match="failed to trace"):
        tree = rg.merge(graph)
    monkeypatch.undo()
    assert_same_tree(tree, expected)


def test_a_branch_may_come_to_read_another_feature():
    def late(a, b, edge):
        large = edge.length > 3
        return torch.where(large, a.area, edge.strength) if large.any() else edge.strength

    graph = rg.build(noise(2), "pixels")
    with pytest.warns(UserWarning, match="late"):
        assert_same_tree(rg.merge(graph, late), rg.merge(graph, as_graph_criterion(late)))


def test_an_exception_inside_the_kernel_reaches_the_caller():
    def brittle(a, b, edge):
        if (a.area > 5).any():
            raise KeyError("too large")
        return edge.strength

    with pytest.warns(UserWarning, match="brittle"), pytest.raises(KeyError, match="too large"):
        rg.merge(rg.build(noise(2), "pixels"), brittle)
