"""From the text of flags to Python values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..features.names import zonal_name
from ..utils import paths
from ..utils.report import notice


def as_source(sources: list[str]) -> str | list[str]:
    """A list would make even one image a batch."""
    return sources if len(sources) > 1 else sources[0]


def parse_reading(
    bands: str | None,
    window: str | None,
    nodata: str | None,
    channel_axis: int | None,
    mask_clouds: bool = False,
) -> dict[str, Any]:
    """The arguments of `rg.read` that are given."""
    reading: dict[str, Any] = {} if channel_axis is None else {"channel_axis": channel_axis}
    if mask_clouds:
        reading["mask_clouds"] = True
    if bands is not None:
        reading["bands"] = []
        for part in map(str.strip, bands.split(",")):
            ends = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)
            span = ends and range(int(ends[1]), int(ends[2] or ends[1]) + 1)
            reading["bands"] += span or [part]
    if window is not None:
        reading["window"] = parse_window("--window", window)
    if nodata is not None:
        try:
            reading["nodata"] = "off" if nodata.lower() in ("off", "none") else float(nodata)
        except ValueError:
            raise ValueError(f"--nodata takes a number, or off; got {nodata!r}") from None
    return reading


def parse_window(flag: str, text: str | None) -> list[int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"(-?[0-9]+[, ]+){3}[0-9]+", text.strip()):
        raise ValueError(f"write {flag} as COLUMN,ROW,WIDTH,HEIGHT in pixels; got {text!r}")
    return [int(part) for part in re.split("[, ]+", text.strip())]


def parse_list(flag: str, text: str | None, kind: type, wanted: str) -> list | None:
    try:
        return None if text is None else [kind(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes {wanted}; got {text!r}") from None


def parse_amount(text: str) -> Any:
    """A length or an area: a number of pixels, or text with a unit, which the library checks."""
    try:
        return _number(text)
    except ValueError:
        return text


def parse_spacing(text: str | None) -> list[float] | None:
    return parse_list("--spacing", text, float, "three numbers, as in 40,4,4")


def parse_weights(text: str | None) -> list[float] | None:
    return parse_list("--band-weights", text, float, "a number for each band, such as 1,1,1,2")


def parse_indices(texts: Sequence[str] | None) -> dict[str, list] | None:
    pairs: dict[str, list] = {}
    for text in texts or ():
        name, _, bands = text.partition("=")
        if bands.count(",") != 1 or name in pairs:
            raise ValueError(f"write --index as in ndvi=4,3, once for each name; got {text!r}")
        pairs[name] = [int(b) if b.isdecimal() else b for b in map(str.strip, bands.split(","))]
    return pairs or None


def parse_zonal(texts: Sequence[str] | None) -> dict[str, str] | None:
    rasters: dict[str, str] = {}
    for text in texts or ():
        name, equals, path = text.partition("=")
        if not (equals and name.isidentifier()) or paths.exists(text):
            name, path = zonal_name(text), text
        if rasters.setdefault(name, path) != path:
            raise ValueError(f"two rasters are named {name}; write --zonal NAME=FILE for one")
    return rasters or None


def parse_levels(regions: Sequence[str], thresholds: Sequence[str]) -> dict[str, Any]:
    """The arguments `regions` and `threshold`."""

    def numbers(flag: str, texts: Sequence[str], kind: type, words: str) -> Any:
        # 1,000 is not a list, and 0,5 may be a half.
        grouped = any(re.search(r",0[0-9]|^0,[0-9]+$", text) for text in texts)
        with suppress(ValueError):
            values = [kind(part) for text in texts for part in text.split(",")]
            if not grouped and all(value == value for value in values):
                for text in texts:
                    if re.fullmatch(r"[1-9][0-9]{0,2}(,[0-9]{3})+", text):
                        notice(
                            f"{flag} {text} gives the levels {text.replace(',', ' and ')}; for "
                            f"one level, write {text.replace(',', '')} without a comma"
                        )
                return values if len(values) > 1 else values[0] if values else None
        raise ValueError(f"{flag} must be {words}, with commas only between levels; got {texts}")

    return dict(
        regions=numbers("--regions", regions, int, "whole numbers from 1"),
        threshold=numbers("--threshold", thresholds, float, "numbers"),
    )


def parse_level(regions: str | None, threshold: str | None) -> dict[str, Any]:
    """As `parse_levels`, for flags that are given once."""
    return parse_levels([regions] if regions else [], [threshold] if threshold else [])


def parse_parameters(flag: str, texts: Sequence[str] | None) -> dict[str, Any]:
    """From NAME=VALUE, where a value is a number, numbers with commas, true, false or text."""
    parameters: dict[str, Any] = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.isidentifier() and equals and value) or name in parameters:
            raise ValueError(f"write {flag} as NAME=VALUE, once for each name; got {text!r}")
        try:
            numbers = [_number(part) for part in re.sub(r"[][()]", "", value).split(",")]
            parameters[name] = numbers if "," in value else numbers[0]
        except ValueError:
            parameters[name] = {"true": True, "false": False}.get(value.lower(), value)
    return parameters


def _number(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        return float(text)
