"""Model files: safetensors with a JSON header. docs/learning.md describes the format."""

import os
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from ..catalogue import MODELS, SHIPPED
from ..image.types import FilePath
from ..io.readers.arrays import RGB
from ..nn.mdednet import MDEDNet
from ..nn.node_classifier import NodeClassifier
from ..nn.preprocess import NORMALISATION
from ..nn.sanet import SaNet
from ..nn.segat import SEGAT
from ..utils.tensorfile import IncompatibleFile, read_tensors, write_tensors
from .landcover.classifier import Classifier
from .landcover.object_classifier import ObjectClassifier
from .merge.deepmerge import DeepMerge
from .merge.general import General
from .merge.learned import Learned
from .merge.taught import Taught
from .merge.volume_scorer import VolumeScorer
from .networks import network_of

VERSION = 1
KEY = "regiongraph-model"
# Each model wraps networks of the catalogue, which can also be stored alone.
ARCHITECTURES: dict[str, Any] = dict(
    learned=Learned,
    general=General,
    taught=Taught,
    volume=VolumeScorer,
    deepmerge=DeepMerge,
    classifier=Classifier,
    objects=ObjectClassifier,
) | {model.stored_as: network_of(name) for name, model in MODELS.items() if model.stored_as}
PRETRAINED = Path(__file__).with_name("learned.safetensors")


def save(model: nn.Module, path: str | os.PathLike) -> None:
    """Save a model or a single network as one versioned safetensors file, atomically.

    Examples:
        >>> rg.models.save(rg.models.MDEDNet(bands=4), folder / "network.safetensors")
        >>> rg.models.load(folder / "network.safetensors").settings
        {'bands': 4, 'size': 'small'}
    """
    name = next((name for name, kind in ARCHITECTURES.items() if type(model) is kind), None)
    if name is None:
        known = ", ".join(kind.__name__ for kind in ARCHITECTURES.values())
        raise TypeError(f"cannot store a {type(model).__name__}; give one of {known}")
    header = {"version": VERSION, "architecture": name, "settings": model.settings}
    if isinstance(model, Learned | DeepMerge) or (isinstance(model, Taught) and model.base):
        header["normalisation"] = NORMALISATION
    if hasattr(model, "record"):
        header["training"] = model.record
    tensors = model.state_dict()
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("the model has NaN or infinite weights; train it again")
    # Half the size where nothing is lost, as after `train`.
    exact = (key for key, t in tensors.items() if t.is_floating_point() and (t.half() == t).all())
    write_tensors(path, KEY, header, tensors | {key: tensors[key].half() for key in exact})


def load(path: str | os.PathLike, encoder: nn.Module | None = None) -> Any:
    """Load a model from its file onto the CPU.

    "learned" and "general" give the pretrained models.

    Loading runs no code from the file. So for a `DeepMerge` with your own encoder, pass an
    `encoder` of the same architecture, which receives the weights.

    Examples:
        >>> rg.models.load("learned").bands
        ('red', 'green', 'blue')
    """
    if path == "learned" or (path in SHIPPED and not os.path.isfile(path)):
        path = PRETRAINED.with_stem(str(path))
    remedy = "a model of regiongraph", "train a model, or save one with rg.models.save"
    return read_tensors(path, KEY, VERSION, partial(_assemble, path, encoder), *remedy)


def _assemble(
    path: FilePath,
    encoder: nn.Module | None,
    header: dict[str, Any],
    tensors: dict[str, torch.Tensor],
) -> nn.Module:
    if header["architecture"] not in ARCHITECTURES:
        raise ValueError(f"its architecture {header['architecture']!r} needs a newer regiongraph")
    if header.get("normalisation", NORMALISATION) != NORMALISATION:
        raise ValueError("its normalisation needs a newer regiongraph")
    kind, settings = ARCHITECTURES[header["architecture"]], header["settings"]
    own = kind is DeepMerge and settings["encoder"] is None
    if own != (encoder is not None):
        raise IncompatibleFile(
            f"{path} was trained with an encoder of your own; open it with "
            "rg.models.load(path, encoder), and give that to rg.merge or as file.py:name"
            if own
            else f"{path} takes no encoder; leave `encoder` out"
        )
    if "encoder" in settings:  # the file has the weights
        settings = {**settings, "pretrained": False} | ({"encoder": encoder} if own else {})
    with torch.random.fork_rng(devices=[]):
        # First without memory, so that a header cannot ask for more than the file holds.
        with nullcontext() if own else torch.device("meta"):
            wanted = kind(**settings).state_dict()
        if {k: t.shape for k, t in tensors.items()} != {k: t.shape for k, t in wanted.items()}:
            if own:
                raise IncompatibleFile(
                    f"the weights in {path} do not fit this encoder; give one with the "
                    "architecture that was trained"
                )
            raise ValueError("its weights do not fit its architecture")
        with torch.device("cpu"):
            model = kind(**settings)
    model.load_state_dict(tensors)
    if hasattr(model, "record"):
        model.record = dict(header["training"])
    return model.eval()


def load_criterion(path: str | os.PathLike) -> Any:
    """As `load`, but a bare boundary network merges by average linkage."""
    model = load(path)
    if isinstance(model, Classifier | ObjectClassifier | SEGAT | SaNet | NodeClassifier):
        raise ValueError(f"{path} is a classifier, not a merge model; run it with `rg.predict`")
    if not isinstance(model, MDEDNet):
        return model
    count = model.settings["bands"]
    bands = RGB if count == 3 else [f"band {i + 1}" for i in range(count)]
    whole = Learned(bands, model.settings["size"], scorer=False)
    whole.network = model
    return whole


def load_boundaries(path: str | os.PathLike, device: torch.device | None = None) -> Any:
    """A model's `boundaries`, to serve as a `gradient`."""
    model = load_criterion(path)
    if not hasattr(model, "boundaries") or getattr(model, "network", None) is None:
        raise ValueError(
            f"{path} has no boundary network; train a model of the kind mdednet or learned"
        )
    return (model if device is None else model.to(device)).boundaries


def load_classifier(path: str | os.PathLike, network: bool = True) -> Any:
    """With `network`, only a `Classifier`."""
    if isinstance(model := load(path), ObjectClassifier) and network:
        raise ValueError(
            f"{path} is from `rg.classify` and has no network; run it with `rg.predict`"
        )
    if not isinstance(model, Classifier | ObjectClassifier):
        raise ValueError(
            f"{path} holds a {type(model).__name__}, which gives no map of classes; train a "
            "classifier such as a segat model, or run a merge model with `rg.segment`"
        )
    return model
