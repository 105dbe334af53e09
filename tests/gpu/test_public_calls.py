"""The example of every public name, with its graphs and loaded models on the device."""

import doctest
import inspect
import re
from functools import partial, wraps

import numpy as np
import pytest
import torch

import regiongraph as rg
from tests import public

NAMES = dict(public.names())
TRAINING = {"regiongraph.training.train"}  # Lightning takes only the devices that it knows
OWN_LAYERS = {
    "regiongraph.models.EdgeScorer",
    "regiongraph.models.GraphScorer",
}  # the user's to move
SLOW = re.compile(r"\.models\.|\.training\.|\.datasets\.|predict|classify|general|learned|view")


class WithoutDevices(doctest.OutputChecker):
    def check_output(self, want, got, flags):
        return super().check_output(want, re.sub(r",\s+device='\w+:0'", "", got), flags)


def follow(device, monkeypatch):
    def moved(make):
        return wraps(make)(lambda *args, **options: make(*args, **options).to(device))

    for module, name in ((rg, "build"), (rg, "load"), (rg.models, "load")):
        monkeypatch.setattr(module, name, moved(getattr(module, name)))
    for name in ("segment", "segment_tiled", "predict", "view"):
        options = dict(schedule="greedy") if name in ("segment", "view") else {}
        monkeypatch.setattr(rg, name, partial(getattr(rg, name), device=str(device), **options))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.thorough] * bool(SLOW.search(n)))
        for n in NAMES
        if n not in TRAINING
    ],
)
def test_its_example_gives_the_same(name, device, monkeypatch, tmp_path, farms):
    follow(device, monkeypatch)
    names = dict(rg=rg, np=np, torch=torch, farms=farms, folder=tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), names, name, None, 0)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    try:
        with torch.device(device if name in OWN_LAYERS else "cpu"):
            assert doctest.DebugRunner(WithoutDevices(), False, flags).run(example).attempted
    except doctest.UnexpectedException as failure:
        raise failure.exc_info[1] from None
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{failure.example.source} gave {failure.got}")
