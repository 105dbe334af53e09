import os
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings

import regiongraph as rg

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_examples(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(
            rg=rg, np=np, torch=torch, folder=request.getfixturevalue("tmp_path")
        )


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("REGIONGRAPH_DATA")
    if not folder:
        pytest.skip("REGIONGRAPH_DATA does not name the folder of real images")
    return Path(folder)
