"""Showing the Python arguments in the library's messages as the flags of the command.

The library writes an argument in backticks: `min_area`, or with a value, `nodata='off'`.
"""

import ast
import re
import shlex
from collections.abc import Collection, Sequence
from itertools import pairwise

# Whole words only, so that a file whose name has backticks in it is left as it is.
_ARGUMENT = re.compile(r"(?<![^\s(])`([\w.]+)(?:=([^`]+))?`(?=[.,;:)]*(?:\s|$))")
_COMMANDS = {f"rg.{name}": name for name in ("segment", "classify", "predict", "evaluate", "view")}


def as_flags(text: str, flags: Collection[str], typed: Sequence[str]) -> str:
    """`flags` are those of the running command, and `typed` the words of its command line."""

    def flag(match: re.Match) -> str:
        name, value = match.groups()
        if any(match[0] in word for word in typed):
            return match[0]
        if name in _COMMANDS:
            return f"`regiongraph {_COMMANDS[name]}`"
        # A parameter of the criterion or of the superpixels, which may be named like a flag.
        for before, word in pairwise(typed) if value is None else ():
            if word.startswith(f"{name}=") and before in ("-p", "--param", "--superpixel-param"):
                return f"{before} {name}"
        own = "--output" if name == "outputs" else f"--{name.replace('_', '-')}"
        if own in flags and value == "False":
            return f"--no-{own[2:]}"
        if own in flags:
            own = "-o" if own == "--output" else own
            return own if value in (None, "True") else f"{own} {_as_typed(value)}"
        return "--param image" if name == "image" and "--param" in flags else match[0]

    return _ARGUMENT.sub(flag, text)


def _as_typed(literal: str) -> str:
    try:
        value = ast.literal_eval(literal)
    except (ValueError, SyntaxError):  # such as -inf
        return literal
    if isinstance(value, dict):
        return " ".join(f"{name}={_as_typed(repr(one))}" for name, one in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return shlex.quote(value) if isinstance(value, str) else literal
