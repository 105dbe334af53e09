"""Checking paths, parsing parameters, and loading what a user names as `file.py:function`."""

import importlib.util
import math
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

from ..engines.tiles.cluster import Later
from ..io.atomic import check_spares
from ..io.formats import OUTPUTS, output_suffix
from ..io.paths import check_exists, is_model
from .console import USERS


def check_input(path: str | Path) -> None:
    check_exists(path)
    if os.path.isdir(path) and not Path(path).suffix:
        raise ValueError(f"{path} is a folder; name an image or a .rag file")


def check_outputs(
    outputs: Sequence[Path],
    inputs: set[tuple[int, int]],
    overwrite: bool,
    suffixes: tuple[str, ...] = OUTPUTS,
) -> None:
    """`inputs` are the `identities` of the files that must stay."""
    for i, path in enumerate(outputs):
        output_suffix(path, suffixes)
        if path.resolve() in [earlier.resolve() for earlier in outputs[:i]]:
            raise ValueError(f"{path} is named twice; give each -o a file of its own")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: create the folder {path.parent} first")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"cannot write {path}: it is a folder, or its folder is read-only")
        check_spares(path, inputs)
        if path.exists() and not overwrite:
            from ..engines.tiles.store import is_unfinished

            if not is_unfinished(outputs[0], path):
                raise ValueError(f"{path} exists; pass --overwrite to replace it")


def parse_reading(
    bands: str | None, window: str | None, nodata: str | None, channel_axis: int | None
) -> dict[str, Any]:
    """The arguments of `rg.read` that are given."""
    found: dict[str, Any] = {} if channel_axis is None else {"channel_axis": channel_axis}
    if bands is not None:
        found["bands"] = []
        for part in map(str.strip, bands.split(",")):
            ends = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)
            span = ends and range(int(ends[1]), int(ends[2] or ends[1]) + 1)
            found["bands"] += span or [part]
    if window is not None:
        if not re.fullmatch(r"(-?[0-9]+[, ]+){3}[0-9]+", window.strip()):
            raise ValueError(f"write --window as COLUMN,ROW,WIDTH,HEIGHT in pixels; got {window!r}")
        found["window"] = [int(part) for part in re.split("[, ]+", window.strip())]
    if nodata is not None:
        try:
            found["nodata"] = "off" if nodata.lower() in ("off", "none") else float(nodata)
        except ValueError:
            raise ValueError(f"--nodata takes a number, or off; got {nodata!r}") from None
    return found


def parse_list(flag: str, text: str | None, kind: type, wanted: str) -> list | None:
    try:
        return None if text is None else [kind(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes {wanted}; got {text!r}") from None


def parse_stops(regions: Sequence[str], thresholds: Sequence[str]) -> list[tuple[Any, Any]]:
    """(regions, threshold) for each level, from fine to coarse; None where not given."""

    def numbers(flag: str, texts: Sequence[str], kind: type, least: float, words: str) -> list:
        parts = [part for text in texts for part in text.split(",")]
        with suppress(ValueError):
            # 1,000 is no list, and 0,5 may be a half.
            grouped = any(re.search(r",0[0-9]|^0,[0-9]+$", text) for text in texts)
            if not grouped and all(kind(part) >= least for part in parts):
                return sorted(set(map(kind, parts)), reverse=kind is int) or [None]
        raise ValueError(f"{flag} must be {words}, with commas only between levels; got {texts}")

    counts = numbers("--regions", regions, int, 1, "whole numbers from 1")
    costs = numbers("--threshold", thresholds, float, -math.inf, "numbers")
    if max(len(counts), len(costs)) > 1 and regions and thresholds:
        raise ValueError("give several levels by --regions or by --threshold, not by both")
    return list(product(counts, costs))


def parse_stop(regions: str | None, threshold: str | None) -> tuple[Any, Any]:
    """As `parse_stops`, for a command that takes one level."""
    stop, *more = parse_stops([regions] if regions else [], [threshold] if threshold else [])
    if more:
        raise ValueError("give one level here; only `segment` writes several")
    return stop


def parse_merging(
    criterion: str | None,
    param: list[str] | None,
    superpixels: str | None,
    superpixel_param: list[str] | None,
    size: float | None,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The parameters of the criterion, and those of the superpixels."""
    parameters = parse_parameters("--param", param or [], ["threshold", "regions"])
    shaping = parse_parameters("--superpixel-param", superpixel_param or [], ["size"])
    if size is not None:
        shaping["size"] = size
        if not math.isfinite(size):
            raise ValueError("--size must be a number")
        if superpixels in (None, "watershed"):
            raise ValueError("the watershed has no --size; add --superpixels slic, or another")
    for text in (criterion, superpixels):
        names_code(text)
        if text and is_model(text):
            check_exists(text)
    return parameters, shaping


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
    spec = importlib.util.spec_from_file_location(USERS + path.stem, path)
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


def with_models(parameters: dict[str, Any]) -> dict[str, Any]:
    """A `gradient` that names a model becomes its boundaries, which are loaded `Later`."""
    source = parameters.get("gradient", "")
    if source != "learned" and not is_model(source):
        return parameters
    path = source if source == "learned" else os.path.abspath(source)
    return {**parameters, "gradient": Later("regiongraph.models.files:load_boundaries", path)}
