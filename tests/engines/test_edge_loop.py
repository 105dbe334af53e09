"""The loop for criteria of edges alone, and the reordering of large graphs, change no merge."""

import numpy as np
import pytest
import torch

import regiongraph as rg
from regiongraph.engines.kernel.state import FULL
from regiongraph.engines.solvers import heap_cpu
from tests.engines.test_kernel import archipelago, hub_graph, states  # noqa: F401 (a fixture)
from tests.helpers import noise


def rising_and_falling(a, b, edge):
    return (edge.strength / edge.length.sqrt()).floor()


CRITERIA = ["average_linkage", "single_linkage", "complete_linkage", "multicut", rising_and_falling]
GRAPHS = {
    "ties": lambda: rg.build(noise(0, (70, 70, 2)) // 90, "pixels"),
    "noise": lambda: rg.build(noise(1, (150, 150, 3))),
    "seas": lambda: archipelago(2),
    "hub": hub_graph,
}


def by_the_general_loop(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        merged = heap_cpu._merged
        patch.setattr(
            heap_cpu, "_merged", lambda tables, request, _: merged(tables, request, False)
        )
        return rg.merge(*arguments, **options)


def assert_identical(tree, expected):
    assert len(tree) and torch.equal(tree.pairs, expected.pairs)
    assert torch.equal(tree.costs, expected.costs)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("name", GRAPHS)
def test_it_is_the_general_loop_bit_for_bit(name, criterion, monkeypatch, states):  # noqa: F811
    monkeypatch.setattr(heap_cpu, "_BAND", 200)
    graph = GRAPHS[name]()
    for stop in ({}, dict(regions=graph.num_nodes // 3), dict(threshold=120)):
        tree = rg.merge(graph, criterion, **stop)
        assert_identical(tree, by_the_general_loop(monkeypatch, graph, criterion, **stop))
    assert [len(state.slots) > 0 for state in states] == [True, False] * 3


def test_full_hash_tables_hand_over_to_the_general_loop(monkeypatch):
    graph, allocate, found = GRAPHS["ties"](), heap_cpu.allocate, []
    expected = rg.merge(graph, "average_linkage")

    def cramped(*arguments):
        found.append(state := allocate(*arguments))
        return state._replace(slots=state.slots[: 16 * (graph.num_nodes + 30)])

    monkeypatch.setattr(heap_cpu, "allocate", cramped)
    assert_identical(rg.merge(graph, "average_linkage"), expected)
    assert [int(state.run["failed"][0]) for state in found] == [FULL, 0] and found[0].run["merges"]


@pytest.mark.parametrize("criterion", ["contrast", "ward", "gsa", "average_linkage"])
@pytest.mark.parametrize("name", ["ties", "noise", "seas"])
def test_reordering_in_strips_changes_no_merge(name, criterion, monkeypatch, states):  # noqa: F811
    graph = GRAPHS[name]()
    expected = rg.merge(graph, criterion, schedule="greedy", regions=5)
    monkeypatch.setattr(heap_cpu, "_MANY", 0)
    assert_identical(rg.merge(graph, criterion, schedule="greedy", regions=5), expected)
    assert not np.array_equal(states[0].edges, states[-1].edges, equal_nan=True)
