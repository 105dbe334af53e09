"""Finding the files of a pretrained encoder: in a folder, in the hub's cache, or on the hub."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..image.types import FilePath
from ..utils.extras import need
from ..utils.report import note

SHORT_NAMES = {"sam2": "facebook/sam2.1-hiera-tiny", "dinov2": "facebook/dinov2-small"}
CONFIG, PROCESSOR, WEIGHTS = "config.json", "preprocessor_config.json", "model.safetensors"
# By the `model_type` of a configuration.
FAMILIES = dict.fromkeys(["sam2", "sam2_video", "sam2_vision_model"], "sam2")
FAMILIES |= dict.fromkeys(["dinov2", "dinov2_with_registers"], "dinov2")
_HUB_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*")
_PATIENCE = 5  # seconds for the hub's first answer
# With these, a configuration could make transformers fetch code, or open other files.
_UNREAD = ("attn_implementation", "auto_map", "quantization_config", "transformers_weights")


def names_pretrained(name: object) -> bool:
    """As opposed to a timm model, whose name has no slash unless it has a colon too."""
    if not isinstance(name, str):
        return isinstance(name, os.PathLike)
    if name in SHORT_NAMES or ("/" in name and ":" not in name):
        return True
    with suppress(OSError, ValueError):
        return bool(read_config(Path(name)))
    return False


def lasting_name(name: FilePath) -> str:
    """One that means the same in another working directory."""
    return os.path.abspath(os.path.expanduser(name)) if _is_folder(name) else str(name)


def folder_of(name: FilePath, argument: str, download: bool = True) -> Path:
    """The folder with the files. `argument` is what the caller knows `name` as."""
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"`{argument}` must be a name or a folder, got {type(name).__name__}")
    need("transformers", f"the encoder {name}")
    if _is_folder(name):
        folder = Path(name).expanduser()
        if missing := [file for file in (CONFIG, WEIGHTS) if not (folder / file).is_file()]:
            raise FileNotFoundError(
                f"{name} has no {missing[0]}; as `{argument}`, give a folder with the {CONFIG} and "
                f"{WEIGHTS} of a SAM 2 or DINOv2 model. Pickled weights are never loaded"
            )
        return folder
    hub_id = SHORT_NAMES.get(str(name), name)
    if not (isinstance(hub_id, str) and _HUB_ID.fullmatch(hub_id)):
        raise ValueError(
            f"there is no encoder or folder {str(name)!r}; as `{argument}`, give "
            f"{', '.join(SHORT_NAMES)}, the Hugging Face id of such a model, or its folder"
        )
    return from_hub(hub_id, argument, download or name in SHORT_NAMES)


def _is_folder(name: FilePath) -> bool:
    """A short name stays one, so a folder that is called the same is written ./sam2."""
    return name not in SHORT_NAMES and os.path.isdir(os.path.expanduser(name))


def from_hub(hub_id: str, argument: str, download: bool) -> Path:
    """What is in the cache is used without a request."""
    import huggingface_hub as hub

    cached: Any = [hub.try_to_load_from_cache(hub_id, file) for file in (CONFIG, WEIGHTS)]
    if all(isinstance(path, str) for path in cached):
        return Path(cached[0]).parent
    if not download:
        raise FileNotFoundError(
            f"the model needs the encoder {hub_id}, which a file may not download; give that id, "
            f"or its folder, as the parameter `{argument}`"
        )

    def fetch(file: str) -> Path:
        try:
            # One request first, since a download retries for long where there is no connection.
            hub.get_hf_file_metadata(hub.hf_hub_url(hub_id, file), timeout=_PATIENCE)
            return Path(hub.hf_hub_download(hub_id, file)).parent
        except Exception as error:  # the hub and its HTTP client each have their own
            cause = str(error).strip().partition("\n")[0][:100] or type(error).__name__
            raise ConnectionError(
                f"{hub_id} is no folder, and its {file} cannot be downloaded ({cause}); check the "
                f"name. Without a connection, copy the model's {CONFIG}, {PROCESSOR} and "
                f"{WEIGHTS} from Hugging Face into a folder, and give its path as `{argument}`"
            ) from error

    read_config(fetch(CONFIG), hub_id)  # before the weights of another kind of model are fetched
    note(f"downloading {hub_id}")
    fetch(PROCESSOR)
    return fetch(WEIGHTS)


def read_config(folder: Path, name: object = None) -> dict[str, Any]:
    config = read_json(folder / CONFIG)
    if (kind := str(config.get("model_type"))) not in FAMILIES:
        raise ValueError(
            f"{name or folder} is a model of the type {kind}; only SAM 2 and DINOv2 models are "
            "loaded by name"
        )
    return config


def read_json(path: Path) -> dict[str, Any]:
    def plain(members: dict[str, Any]) -> dict[str, Any]:
        return {k: v for k, v in members.items() if k[:1] != "_" and k not in _UNREAD}

    with suppress(ValueError):
        if isinstance(members := json.loads(path.read_bytes(), object_hook=plain), dict):
            return members
    raise ValueError(f"{path} is damaged; download it again")
