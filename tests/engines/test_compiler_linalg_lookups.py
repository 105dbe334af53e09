"""Compiled linear algebra, look-ups, special functions and convolutions against torch itself."""

import math

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from torch import linalg, nn, special

import regiongraph as rg
from regiongraph.engines.compiler.bounds import bounds
from regiongraph.engines.compiler.emit import emit
from regiongraph.engines.compiler.linalg import LARGEST
from regiongraph.engines.compiler.scalar import Scalar, lift
from regiongraph.engines.compiler.trace import Tracer
from tests.helpers import as_graph_criterion, assert_same_tree, noise

NAN, INF = math.nan, math.inf


def normal(seed, *shape):
    return torch.from_numpy(np.random.default_rng(seed).normal(size=shape))


def positive_definite(seed, count, size):
    x = normal(seed, count, size, size + 3)
    return x @ x.mT


def seeded(layer, *args, **options):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return layer(*args, **options).requires_grad_(False)


NAMES = dict(torch=torch, F=F, linalg=linalg, special=special, rg=rg)
NAMES |= dict(C=normal(1, 3, 3), T=normal(2, 4, 4), CUBE=normal(3, 4, 4, 4), BIG=normal(4, 65_536))
NAMES |= dict(EDGES=torch.tensor([-1.0, 0, 0, 1, 2]), BYTES=torch.tensor([9, 200, 3, 0]).byte())
NAMES |= dict(EMBED=seeded(nn.Embedding, 4, 5), LINEAR=seeded(nn.Linear, 3, 16, bias=False))


class Compiled:
    """An expression in tensors with one row for each edge, whose every element is a result."""

    def __init__(self, source, **inputs):
        self.source, self.inputs = source, inputs
        tracer = Tracer()
        # Harmless values, since torch runs on them.
        watched = {name: self.harmless(x) for name, x in inputs.items()}
        watched = {name: tracer.watch(x, (slot,)) for slot, (name, x) in enumerate(watched.items())}
        with tracer.recording():
            result = self.in_torch(watched)
        self.results = [lift(x) for x in tracer.formulas(result).reshape(2, -1)[0]]

    @staticmethod
    def harmless(x):
        if x.dim() == 3:
            return torch.eye(*x.shape[1:], dtype=x.dtype).repeat(2, 1, 1)
        return x.new_zeros(2, *x.shape[1:])

    def in_torch(self, inputs):
        return eval(self.source, NAMES | inputs)

    def expected(self):
        result = self.in_torch({name: x.clone() for name, x in self.inputs.items()})
        return result.double().reshape(len(result), -1).numpy()

    def run(self, results, tensors):
        arrays = [np.ascontiguousarray(x) for x in tensors]
        jobs = np.stack([x.ctypes.data + np.arange(len(x)) * x.strides[0] for x in arrays], 1)
        return emit(results, len(arrays), lambda step: step.value[:2]).run(jobs, len(results))

    def values(self):
        return self.run(self.results, self.inputs.values())

    def check(self, tolerance=1e-9):
        tolerance = 1e-4 if ".float()" in self.source else tolerance
        np.testing.assert_allclose(self.values(), self.expected(), tolerance, tolerance)


def inputs_of(source):
    """General and positive definite matrices, a vector, probabilities and two indices."""
    dice = np.random.default_rng(0)
    i, j = torch.from_numpy(dice.integers(0, 3, (2, 40)).astype(float))
    every = dict(m=normal(5, 40, 3, 3), s=positive_definite(6, 40, 3), v=normal(7, 40, 3), i=i, j=j)
    every["p"] = normal(8, 40, 3).softmax(-1).round(decimals=1)
    return {name: x for name, x in every.items() if name in compile(source, "", "eval").co_names}


@pytest.mark.parametrize(
    "source",
    [
        "m.det() + torch.det(s) + linalg.det(m.mT @ C)",
        "m.logdet()",
        "torch.stack([*m.slogdet(), *linalg.slogdet(s)], -1)",
        "torch.stack([m, s], 1).det()",
        "(s.float() + 0.1 * torch.eye(3)).logdet()",
        "(torch.diag_embed(v.exp()) + v[:, :, None] * v[:, None, :]).logdet()",
        "linalg.solve(m, v)",
        "linalg.solve(m, s[..., :2])",
        "linalg.solve(m, s[:, :2], left=False)",
        "linalg.solve(m, C[0])",
        "linalg.solve(m, C[None])",
        "linalg.solve(C, v[..., None])",
        "linalg.solve(C, v.T).T",
        "linalg.solve(m[:, None], torch.stack([m, s], 1))",
        "linalg.solve_ex(m, v).result",
        "linalg.solve(s.float(), v.float())",
        "m.inverse() + linalg.inv(s) + linalg.inv_ex(m).inverse",
        "torch.einsum('bi,bij,bj->b', v, torch.inverse(s), v)",
        "(linalg.inv(s) @ m).diagonal(dim1=-2, dim2=-1).sum(-1) + torch.einsum('bii->b', m)",
        "linalg.cholesky(s + m.triu(1))",
        "linalg.cholesky(s + m.tril(-1), upper=True)",
        "linalg.cholesky_ex(s).L",
        "linalg.cholesky_ex(m + torch.eye(3)).info",
        "torch.cholesky_solve(v[..., None], m)",
        "torch.cholesky_solve(s, m, upper=True)",
        "torch.cholesky_inverse(m) + torch.cholesky_inverse(m, upper=True)",
        "linalg.solve_triangular(m, s, upper=False)",
        "linalg.solve_triangular(m, s[:, :1], upper=True, left=False, unitriangular=True)",
        "linalg.solve_triangular(C, m, upper=True)",
        "torch.distributions.MultivariateNormal(v, s, validate_args=False).log_prob(p)",
        "m.clone().tril_() + v[:, :2].diag_embed(1)",
        "v.log_softmax(-1) + F.log_softmax(v * 900, 1) + special.log_softmax(v, 1)",
        "torch.logsumexp(p.log(), 1) + special.logsumexp(m * 900, (1, 2))",
        "(v * 9).lgamma() + special.gammaln(p) + special.multigammaln(p + 2, 3)",
        "torch.cat([p.logit(), torch.logit(v, 0.01), special.logit(p, eps=1e-6), v.logit()], 1)",
        "torch.cat([p.xlogy(p), special.xlogy(2, p), torch.xlogy(p, 3), special.xlog1py(p, v)], 1)",
        "torch.cat([special.entr(p), special.entr(v), special.entr(p.float())], 1)",
        "T[0][i.long()] + T[i.long(), j.int()] + T[1, i.long() - 4]",
        "T[i.long()] + T[:, j.long()].T",
        "CUBE[i.long(), :, j.long()] + CUBE[:, i.long(), j.long()].T",
        "CUBE[i.long()[:, None], torch.tensor([-1, 2])]",
        "CUBE[None][:, i.long(), :, j.long()]",
        "BIG[(v * 5000).long()]",
        "BYTES[i.long()].double() + (T > 0)[i.long(), j.long()] + T.long()[0][j.long()]",
        "T.index_select(0, i.long()) + torch.index_select(T, -1, j.long()).T",
        "T.take(i.long() * 5 - 3) + T.T.take(j.long())",
        "EMBED(i.long())",
        "F.embedding((p * 3).long(), T, padding_idx=0)",
        "F.one_hot(i.long(), 3) + F.one_hot((p * 2).long(), num_classes=3).sum(1)",
        "v.gather(1, p.argmax(1, keepdim=True))",
        "v.gather(-1, v.log().argmin(1, keepdim=True))",
        "m.gather(1, (p * 2).long()[:, None, :2])",
        "T[0].expand(len(i), 4).gather(1, i.long()[:, None])",
        "torch.take_along_dim(m, i.long()[:, None, None], dim=2)",
        "v[torch.arange(len(v)), i.long() - 1] + m[torch.arange(len(m)), i.long(), j.long()]",
        "F.cross_entropy(v, i.long(), reduction='none')",
        "torch.bucketize(v.log().round(), EDGES)",
        "torch.bucketize(v.log().round(), EDGES, right=True)",
        "torch.searchsorted(BIG.sort().values, v, side='right') + torch.searchsorted(T[0], v)",
        "torch.searchsorted(p.cumsum(-1), v)",
        "LINEAR(v.float()) + v.float() @ LINEAR.weight.T",
        "F.conv1d(v.float()[:, None], CUBE[:, :1, :3].float(), T[0].float(), padding='same')",
        "F.conv1d(m, CUBE[:, :3, :], stride=2, padding=3, dilation=2)",
        "F.conv1d(m, CUBE[:3, :1, :2], groups=3)",
        "F.conv2d(m[:, None], CUBE[:, None, :2, :3], stride=(2, 1), padding=1)",
    ],
)
def test_values_agree_with_torch(source):
    Compiled(source, **inputs_of(source)).check()


@pytest.mark.parametrize("size", [1, 2, 4, 8, 13])
def test_sizes_with_zeros_on_the_diagonal(size):
    m = normal(0, 30, size, size) * (1 - torch.eye(size) * (size > 1))
    source = "linalg.solve(m, v) * m.det()[:, None] + linalg.cholesky(s)[:, -1]"
    Compiled(source, m=m, v=normal(1, 30, size), s=positive_definite(2, 30, size)).check()


def test_logdet_of_extreme_negative_and_singular_matrices():
    s = positive_definite(0, 1, 3)[0]
    odd = [s * 1e200, s * 1e-200, -s, s * 0, s * 0 + 1, s * NAN, s * torch.tensor([0, 1, 1])]
    source = "torch.stack([m.logdet(), m.det(), *m.slogdet()], -1)"
    Compiled(source, m=torch.stack([*odd, torch.eye(3).flip(0)])).check()


@pytest.mark.parametrize(
    "source",
    [
        "m.inverse()",
        "linalg.solve(m, m[:, 0])",
        "linalg.solve_ex(m, m, check_errors=True).result",
        "linalg.cholesky(m)",
        "linalg.cholesky(m, upper=True)[:, 1, 0]",
        "torch.cholesky_inverse(m * m.det()[:, None, None])",
    ],
)
def test_a_matrix_that_torch_refuses_gives_nan_even_after_a_comparison(source):
    m = torch.tensor([[[2, 1], [1, 2]], [[1, 2], [2, 4]], [[0, 0], [0, 1]]]).double()
    values = Compiled(f"{source} > 0", m=m).values()
    assert np.isfinite(values[0]).all() and np.isnan(values[1:]).all()


def test_the_ex_forms_leave_a_failure_to_the_criterion():
    m = torch.tensor([[[2, 1], [1, 2]], [[1, 2], [2, 4]], [[0, 0], [0, 1]]]).double()
    for call in ("inv_ex(m)", "cholesky_ex(m)", "solve_ex(m, m)"):
        source = f"torch.where(linalg.{call}.info > 0, linalg.{call}[1], linalg.{call}[0][:, 0, 0])"
        Compiled(source, m=m).check()
        assert np.isnan(Compiled(f"linalg.{call}[0]", m=m).values()[1:]).all()


@pytest.mark.parametrize(
    "source",
    [
        "T[i.long()]",
        "T[i.long() * 0, i.long()]",
        "T[0].take(i.long())",
        "T.index_select(0, i.long())",
        "EMBED(i.long())",
        "F.one_hot(i.long(), 4)",
        "(T[0] + i[:, None]).gather(1, i.long()[:, None])",
        "(T[0] + i[:, None])[torch.arange(len(i)), i.long()]",
    ],
)
def test_an_index_gives_nan_exactly_where_torch_raises(source):
    i = torch.tensor([0, 3.9, -0.5, -1, -4, -5, 4, 1e9, -1e30, INF, -INF, NAN]).double()
    compiled = Compiled(f"{source} > 0", i=i)
    for index, values in zip(i, compiled.values(), strict=True):
        try:
            expected = compiled.in_torch(dict(i=index[None])).flatten().double().numpy()
        except (IndexError, RuntimeError):
            expected = NAN
        np.testing.assert_array_equal(values, expected, err_msg=str(index))


@pytest.mark.parametrize(
    "source",
    [
        "m.det()",
        "s.logdet()",
        "linalg.solve(m, v)",
        "linalg.cholesky(s)[:, 2]",
        "(v + 1.5).lgamma()",
        "T[v[:, 0].long(), v[:, 1].long()]",
        "T[0][torch.bucketize(v, EDGES) - 2]",
        "v.gather(1, m[:, 0].argmax(1, keepdim=True))",
    ],
)
def test_values_stay_within_their_bounds(source):
    inputs, dice = inputs_of(source), np.random.default_rng(0)
    compiled = Compiled(f"({source}).reshape(2, -1).sum(1)", **inputs)
    centres = [np.concatenate([x.numpy()] * 50) for x in inputs.values()]
    reach = np.geomspace(1e-4, 1, len(centres[0]))
    margins = [(dice.random(x.shape).T * reach).T for x in centres]

    def range_of(step):
        slot, column, _ = step.value
        return tuple(Scalar("input", value=(2 * slot + end, column)) for end in (0, 1))

    ends = [x + side * m for x, m in zip(centres, margins, strict=True) for side in (-1, 1)]
    least, most = compiled.run(bounds(compiled.results[0], range_of), ends).T
    known = least <= most
    assert known.mean() > 0.5
    for _ in range(20):
        shifts = [dice.uniform(-2, 2, x.shape).clip(-1, 1) for x in centres]
        moved = [x + s * m for x, s, m in zip(centres, shifts, margins, strict=True)]
        cost = compiled.run(compiled.results, moved)[:, 0]
        assert ((least <= cost) & (cost <= most))[known].all()


def featured(size=3):
    graph = rg.build(noise(0, (9, 9, 3)), "pixels")
    kinds = torch.from_numpy(np.random.default_rng(0).integers(0, 4, 81)).double()
    graph = graph.with_feature("m", values=positive_definite(0, 81, size))
    return graph.with_feature("kind", values=kinds, combine="max")


def criterion(source):
    return eval(f"lambda a, b, edge: {source}", NAMES)


@pytest.mark.parametrize(
    "source",
    [
        "2 * rg.merged(a, b, edge).m.logdet() - a.m.logdet() - b.m.logdet()",
        "(linalg.solve(a.m + b.m, a.mean - b.mean) * (a.mean - b.mean)).sum(-1)",
        "T[a.kind.long(), b.kind.long()] + (a.mean - b.mean).abs().sum(-1).lgamma() / 99",
        "edge.strength - a.mean.gather(1, b.mean.argmax(1, keepdim=True))[:, 0]",
    ],
)
def test_whole_merges_agree_with_torch(source):
    graph, function = featured(), criterion(source)
    assert_same_tree(rg.merge(graph, function), rg.merge(graph, as_graph_criterion(function)))


def test_bounds_leave_the_merges_of_a_hub_unchanged(monkeypatch):
    """Every pixel borders the background, which takes them one at a time."""
    labels = np.zeros((30, 30), int)
    labels[::2, ::2] = np.arange(1, 226).reshape(15, 15)
    graph = rg.build(noise(0, (30, 30, 3)), labels)
    graph = graph.with_feature("m", values=positive_definite(0, 226, 2))
    source = "(a.m + b.m).logdet() + BIG[(a.mean - b.mean)[:, 0].long()] + a.m[:, 0, 0].lgamma()"
    monkeypatch.setattr("regiongraph.engines.compiler.link._WORTH_VECTORISING", 0)
    tree = rg.merge(graph, criterion(source))
    assert_same_tree(tree, rg.merge(graph, as_graph_criterion(criterion(source))))


def test_an_index_that_leaves_its_table_while_merging_is_an_error():
    with pytest.raises(ValueError, match="NaN"):
        rg.merge(featured(), criterion("edge.strength + (T[0][(a.area + b.area).long()] > 0)"))


@pytest.mark.parametrize(
    ("source", "size", "cause"),
    [
        ("(a.m + b.m).logdet()", LARGEST + 1, f"larger than {LARGEST} x {LARGEST}"),
        ("edge.strength * F.one_hot(a.kind.long()).sum(-1)", 1, "without num_classes"),
    ],
)
def test_the_rest_runs_in_torch(source, size, cause):
    with pytest.warns(UserWarning, match=cause):
        rg.merge(featured(size), criterion(source), regions=75)
