"""These tests run in a process of their own, which tests/test_gpu.py starts.

To run them directly, name the device: REGIONGRAPH_DEVICE=standin pytest tests/gpu
"""

import os

import pytest
import torch

from tests.gpu import stand_in

NAME = os.environ.get("REGIONGRAPH_DEVICE")
DEVICE = stand_in.install() if NAME == stand_in.NAME else NAME
collect_ignore_glob = [] if NAME else ["*"]


@pytest.fixture
def device():
    return torch.empty(0, device=DEVICE).device


@pytest.fixture
def counted():
    if NAME != stand_in.NAME:
        pytest.skip("only the stand-in counts")
    return stand_in.counted
