import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import settings

import regiongraph as rg
from regiongraph.datasets.synthetic import write_farms
from regiongraph.nn import encoder_files
from tests.encoders import write_tiny

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _names_for_examples(request, doctest_namespace, farms):
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(
            rg=rg, np=np, torch=torch, farms=farms, folder=request.getfixturevalue("tmp_path")
        )


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("REGIONGRAPH_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _tiny_encoders(tmp_path_factory):
    """In place of those on the hub, so that tests and examples are quick and download nothing."""

    @cache
    def folder_of(hub_id):
        (name,) = (name for name, own in encoder_files.SHORT_NAMES.items() if own == hub_id)
        write_tiny(name, folder := tmp_path_factory.mktemp(name))
        return folder

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(encoder_files, "from_hub", lambda hub_id, *_: folder_of(hub_id))
        yield


@pytest.fixture(scope="session")
def farms(tmp_path_factory):
    """A generated dataset of 4 train and 2 val images. Tests must leave it as it is."""
    write_farms(root := tmp_path_factory.mktemp("farms"))
    return root


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("REGIONGRAPH_DATA")
    if not folder:
        pytest.skip("REGIONGRAPH_DATA does not name the folder of real images")
    return Path(folder)


@pytest.fixture
def full_precision(monkeypatch):
    """For exact comparisons, also on a processor with bfloat16."""
    monkeypatch.setattr("regiongraph.nn.modes._has_bfloat16", lambda _: False)
