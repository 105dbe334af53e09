"""The image encoders of SAM 2 and DINOv2, loaded from their files with the transformers library."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors import safe_open
from torch import Tensor, nn

from ..image.types import FilePath
from ..io.fingerprint import stamp
from . import encoder_files as files
from .modes import autocast

_IMAGENET = dict(image_mean=(0.485, 0.456, 0.406), image_std=(0.229, 0.224, 0.225))
_lock = threading.Lock()  # a dataset builds its graphs in threads


class Geometry(NamedTuple):
    """Of a feature map, whose positions are called cells."""

    stride: int  # input pixels along a cell
    window: int  # cells along the input that the model was trained on
    multiple: int  # of which the cells along an input must be
    resampling: str  # that of the model's own image processor


class Encoder(nn.Module):
    """From a (3, H, W) picture with values from 0 to 1 to a (channels, H / stride, W / stride) map.

    Of SAM 2 that is the image embedding, and of DINOv2 the patch tokens of the last layer.
    """

    mean: Tensor
    std: Tensor

    def __init__(self, network: Any, processor: dict[str, Any]):
        super().__init__()
        self.network, config = network, network.config
        self.is_sam = files.FAMILIES[config.model_type] == "sam2"
        self.channels: int = config.fpn_hidden_size if self.is_sam else config.hidden_size
        self.geometry = (
            Geometry(16, 64, 2, "bilinear")
            if self.is_sam
            else Geometry(config.patch_size, config.image_size // config.patch_size, 1, "bicubic")
        )
        for name in ("mean", "std"):
            values = (_IMAGENET | processor)[f"image_{name}"]
            self.register_buffer(name, torch.tensor(values).view(-1, 1, 1))
        # Not a hash, as versions of transformers name and order the same weights differently.
        sums = (np.abs(one.detach().numpy()).sum(dtype=float) for one in network.parameters())
        self.checksum = math.fsum(sums)

    def forward(self, picture: Tensor) -> Tensor:
        with autocast(picture.device):
            output = self.network(((picture - self.mean) / self.std)[None])
        if self.is_sam:
            return output.fpn_hidden_states[-1][0].float()
        height, width = (side // self.geometry.stride for side in picture.shape[1:])
        tokens = output.last_hidden_state[0, -height * width :]  # after the class and registers
        return tokens.T.reshape(-1, height, width).float()


@dataclass(frozen=True)
class Pretrained:
    """Identifies an encoder without holding its weights: in a pickle, a cache key or a file."""

    name: str
    channels: int
    checksum: float

    @staticmethod
    def named(name: FilePath, argument: str) -> "Pretrained":
        encoder = load_encoder(name, argument)
        return Pretrained(files.lasting_name(name), encoder.channels, encoder.checksum)

    def load(self, argument: str, device: torch.device, instead: FilePath | None = None) -> Encoder:
        """`instead` is where the user says that the same weights are now."""
        name = self.name if instead is None else instead
        encoder = load_encoder(name, argument, device, download=instead is not None)
        if not math.isclose(encoder.checksum, self.checksum, rel_tol=1e-9):
            raise ValueError(
                f"{name} has other weights than the {self.name} that this was made with; give a "
                f"folder with those as `{argument}`"
            )
        return encoder


def load_encoder(
    name: FilePath, argument: str, device: torch.device | str = "cpu", download: bool = True
) -> Encoder:
    """The last two stay in memory. `argument` is what the caller knows `name` as."""
    with _lock:
        folder = files.folder_of(name, argument, download).absolute()
        version = stamp(folder / file for file in (files.CONFIG, files.PROCESSOR, files.WEIGHTS))
        return _loaded(folder, repr(version), torch.device(device))


@lru_cache(2)
def _loaded(folder: Path, version: str, device: torch.device) -> Encoder:
    config, processor = files.read_config(folder), folder / files.PROCESSOR
    settings = files.read_json(processor) if processor.exists() else {}
    try:
        with _quiet(), torch.random.fork_rng(devices=[]), torch.inference_mode(False):
            network = _network(config, folder / files.WEIGHTS)
    except Exception as error:  # safetensors and transformers each have their own
        cause = str(error).strip().partition("\n")[0][:200]
        raise ValueError(f"cannot load the encoder in {folder} ({cause}); copy it again") from error
    return Encoder(network, settings).requires_grad_(False).eval().to(device)


def _network(config: dict[str, Any], weights: Path) -> nn.Module:
    """transformers gets tensors and a class of its own, so it opens no file and fetches no code."""
    import transformers

    kind: Any
    if files.FAMILIES[config["model_type"]] == "sam2":  # without its decoder and its memory
        kind, prefix = transformers.Sam2VisionModel, "vision_encoder."
        config = config.get("vision_config", config)
        if (trunk := config["backbone_config"]["model_type"]) != "sam2_hiera_det_model":
            raise ValueError(f"its backbone is a {trunk}, not Hiera")
    elif config["model_type"] == "dinov2":
        kind, prefix = transformers.Dinov2Model, "dinov2."
    else:
        kind, prefix = transformers.Dinov2WithRegistersModel, "dinov2_with_registers."
    with safe_open(weights, "pt") as file:
        keys = file.keys()
        keys = [key for key in keys if key.startswith(prefix)] or keys
        tensors = {key.removeprefix(prefix): file.get_tensor(key).float().clone() for key in keys}
    network, report = kind.from_pretrained(
        None,
        config=kind.config_class.from_dict(config),
        state_dict=tensors,
        dtype=torch.float32,
        attn_implementation="sdpa",
        use_kernels=False,
        output_loading_info=True,
    )
    if report["missing_keys"]:  # which would be left random
        raise ValueError(f"{weights.name} lacks {min(report['missing_keys'])}")
    return network


@contextmanager
def _quiet() -> Iterator[None]:
    """Without the progress bar and the report that transformers prints on loading."""
    from transformers.utils import logging

    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if bars:
        logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()
