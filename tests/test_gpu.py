"""Runs tests/gpu on a stand-in for a GPU, and on CUDA where there is one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.utils import backend_registration


@pytest.mark.parametrize("device", ["standin", *["cuda"] * torch.cuda.is_available()])
def test_on_a_device(device, request):
    if device == "standin" and not hasattr(backend_registration, "_DummyBackendModule"):
        pytest.skip("the stand-in needs a newer torch")
    line = [sys.executable, "-m", "pytest", "-q", "tests/gpu", "-m", request.config.option.markexpr]
    environment = {**os.environ, "REGIONGRAPH_DEVICE": device}
    root = Path(__file__).parents[1]
    done = subprocess.run(line, cwd=root, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-2000:]
