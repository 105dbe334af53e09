"""Model files: safetensors with a JSON header. docs/learning.md describes the format."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..io.arrays import RGB
from ..rag.tensorfile import read_tensors, write_tensors
from .edge_scorer import EdgeScorer
from .inputs import NORMALISATION
from .learned import Learned
from .mdednet import MDEDNet

VERSION = 1
KEY = "regiongraph-model"
ARCHITECTURES: dict[str, Any] = {"learned": Learned, "mdednet": MDEDNet, "edge-scorer": EdgeScorer}
SHIPPED = Path(__file__).with_name("learned.safetensors")


def save(model: nn.Module, path: str | os.PathLike) -> None:
    """Store a `Learned`, an `MDEDNet` or an `EdgeScorer` in one versioned file, atomically.

    Example:
        >>> rg.models.save(rg.models.MDEDNet(bands=4), folder / "network.safetensors")
        >>> rg.models.load(folder / "network.safetensors").settings
        {'bands': 4, 'size': 'small'}
    """
    name = next((name for name, kind in ARCHITECTURES.items() if type(model) is kind), None)
    if name is None:
        raise TypeError(f"cannot store a {type(model).__name__}; give one of rg.models")
    header = {"version": VERSION, "architecture": name, "settings": model.settings}
    if isinstance(model, Learned):
        header |= {"normalisation": NORMALISATION, "training": model.record}
    tensors = model.state_dict()
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("the model has NaN or infinite weights; train it again")
    # Half the size where nothing is lost, as after `train`.
    exact = (key for key, t in tensors.items() if t.is_floating_point() and (t.half() == t).all())
    write_tensors(path, KEY, header, tensors | {key: tensors[key].half() for key in exact})


def load(path: str | os.PathLike) -> Any:
    """Open a model's file, or the shipped one as "learned", on the CPU. No code is run.

    Example:
        >>> rg.models.load("learned").bands
        ('red', 'green', 'blue')
    """
    path = SHIPPED if path == "learned" else path
    remedy = "a model of regiongraph", "make one with `regiongraph train` or rg.models.save"
    return read_tensors(path, KEY, VERSION, _assemble, *remedy)


def _assemble(header: dict[str, Any], tensors: dict[str, torch.Tensor]) -> nn.Module:
    if header["architecture"] not in ARCHITECTURES:
        raise ValueError(f"its architecture {header['architecture']!r} needs a newer regiongraph")
    if header.get("normalisation", NORMALISATION) != NORMALISATION:
        raise ValueError("its normalisation needs a newer regiongraph")
    with torch.device("meta"):  # so that a header cannot ask for more memory than the file holds
        model = ARCHITECTURES[header["architecture"]](**header["settings"])
    wanted = model.state_dict()
    if {k: t.shape for k, t in tensors.items()} != {k: t.shape for k, t in wanted.items()}:
        raise ValueError("its weights do not fit its architecture")
    model.to_empty(device="cpu").load_state_dict(tensors)
    if isinstance(model, Learned):
        model.record = dict(header["training"])
    return model.eval()


def load_whole(path: str | os.PathLike) -> Any:
    """As `load`, but a bare boundary network merges by average linkage."""
    model = load(path)
    if not isinstance(model, MDEDNet):
        return model
    count = model.settings["bands"]
    bands = RGB if count == 3 else [f"band {i + 1}" for i in range(count)]
    whole = Learned(bands, model.settings["size"], scorer=False)
    whole.network = model
    return whole


@cache
def shipped(device: torch.device) -> Learned:
    return load("learned").to(device)
