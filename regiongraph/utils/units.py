"""Lengths and areas, as a number of pixels or as text with a unit, such as "2m" or "0.5ha"."""

import math
import re
from numbers import Real

_FOOT = 0.3048
_LENGTHS = {"m": 1.0, "cm": 0.01, "km": 1e3, "ft": _FOOT}
_AREAS = {f"{unit}2": size**2 for unit, size in _LENGTHS.items()}
_AREAS |= {"ha": 1e4, "ac": 43_560 * _FOOT**2}
_AMOUNT = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?) *([a-z]+2?)")


def in_metres(name: str, text: str, area: bool) -> float:
    """The value of the argument `name`, in metres or for an `area` in square metres."""
    units = _AREAS if area else _LENGTHS
    found = _AMOUNT.fullmatch(text.strip().lower().replace("²", "2").replace("^", ""))
    if not (found and found[2] in units and float(found[1]) < math.inf):
        raise ValueError(
            f"`{name}` must be a number of pixels, or {'an area' if area else 'a length'} such as "
            f"{'0.5ha' if area else '2m'}, in {', '.join(units)}; got {text!r}"
        )
    return float(found[1]) * units[found[2]]


def check_simplify(simplify: object) -> None:
    if isinstance(simplify, str):
        in_metres("simplify", simplify, area=False)
    elif not 0 <= simplify < math.inf:  # type: ignore[operator]
        raise ValueError(f"`simplify` must be a tolerance of 0 or more pixels, got {simplify!r}")


def check_min_area(min_area: object) -> None:
    if isinstance(min_area, str):
        in_metres("min_area", min_area, area=True)
    elif min_area is not None and not (isinstance(min_area, Real) and float(min_area) >= 0):
        raise ValueError(f"`min_area` must be a number of pixels, 0 or more; got {min_area!r}")


def check_dtype_name(dtype: object) -> str:
    """That of a dtype for features, which may be torch's or numpy's, or given by name."""
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    if name not in ("float32", "float64"):
        raise ValueError(f"`dtype` must be float32 or float64, got {dtype!r}")
    return name
