"""Checking paths, parsing parameters, and loading what a user names as `file.py:function`."""

import importlib.util
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io.formats import SUFFIXES, output_suffix


def check_input(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; check the path")
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name an image or a .rag file")


def check_outputs(
    outputs: Sequence[Path],
    inputs: Sequence[Path],
    overwrite: bool,
    suffixes: tuple[str, ...] = SUFFIXES,
) -> None:
    if not outputs:
        raise ValueError("nothing to write; name an output, such as -o segments.gpkg")
    for i, path in enumerate(outputs):
        output_suffix(path, suffixes)
        if path.resolve() in [earlier.resolve() for earlier in outputs[:i]]:
            raise ValueError(f"{path} is named twice; give each -o a file of its own")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: create the folder {path.parent} first")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"cannot write {path}: it is a folder, or its folder is read-only")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise ValueError(f"{path} is also an input; choose another name for the output")
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists; pass --overwrite to replace it")


def parse_parameters(flag: str, texts: Sequence[str], flags: Sequence[str]) -> dict[str, Any]:
    """From NAME=VALUE, where a value is a number, numbers with commas, true, false or text.

    The names in `flags` are refused, since they have an option of their own.
    """
    found: dict[str, Any] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not (name.isidentifier() and equals and value) or name in found:
            raise ValueError(f"write {flag} as NAME=VALUE, once for each name; got {text!r}")
        if name in flags:
            raise ValueError(f"give {name} as --{name}, not through {flag}")
        try:
            numbers = [_number(part) for part in value.strip("[]()").split(",")]
            found[name] = numbers if "," in value else numbers[0]
        except ValueError:
            found[name] = {"true": True, "false": False}.get(value.lower(), value)
    return found


def _number(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def names_code(text: str | None) -> bool:
    """Whether an option has the form `file.py:function`, of which the file must then exist."""
    if text is None or not (text.endswith(".py") or ".py:" in text):
        return False
    file, _, name = text.rpartition(":")
    if not file.endswith(".py") or not name.isidentifier():
        raise ValueError(f"{text} names no function; write it as file.py:function")
    check_input(Path(file))
    return True


def load_code(text: str) -> Any:
    """Import the file as Python would run it, with its folder on the path."""
    file, _, name = text.rpartition(":")
    path = Path(file).resolve()
    spec = importlib.util.spec_from_file_location(f"regiongraph_user_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))
    try:
        spec.loader.exec_module(module)
    except SyntaxError as error:
        raise ValueError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    if not callable(getattr(module, name, None)):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == spec.name]
        raise ValueError(f"{file} has no function {name}; it has {', '.join(own) or 'none'}")
    return getattr(module, name)
