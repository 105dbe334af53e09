"""The command line that gives a hierarchy again, for the page to show."""

import shlex
from typing import Any

from ..engines.method import parameters_of
from ..engines.setup import DEFAULT, Setup
from ..io.paths import is_model
from ..rag.hierarchy import Hierarchy
from ..viewer.content import Shown, stem_of
from .jobs import Job, Options
from .recipe import Recipe


def shown(
    job: Job, options: Options, tree: Hierarchy, recipe: Recipe, setup: Setup | None, criterion: Any
) -> Shown:
    """`setup` and `criterion` are those that have made `tree`, or None if it was stored."""
    line = [source_line(job, options)]
    if setup is not None:
        flags = {"criterion": options.criterion, "schedule": options.schedule}
        line += _flags(flags, "param", options.parameters)
        # Where a stop has shaped the hierarchy, another --regions would give another one.
        name = recipe.criterion or DEFAULT
        only_ends = setup.threshold is recipe.threshold or name == "learned" or is_model(name)
        free = setup.threshold is None or (only_ends and setup.schedule == "greedy")
        if not free or {"regions", "threshold"} & parameters_of(criterion).keys():
            stored = f"{stem_of(job.title)}-tree.rag"
            line += _flags({"regions": recipe.regions, "threshold": recipe.threshold})
            line += [f"-o {stored} && regiongraph segment {stored}"]
    return Shown(tree, recipe.level or 0, recipe.criterion or "", " ".join(line), setup)


def source_line(job: Job, options: Options) -> str:
    """Up to the superpixels."""
    shaping = dict(options.shaping)
    flags = {**options.reading, "mask": job.mask, "superpixels": job.superpixels}
    flags |= {
        "size": shaping.pop("size", None),
        "device": options.device != "cpu" and options.device,
    }
    sources = [f"./{name}" if name.startswith("-") else name for name in job.sources]
    line = [shlex.join(["regiongraph", "segment", *sources, *["--stack"] * (len(sources) > 1)])]
    return " ".join(line + _flags(flags, "superpixel-param", shaping))


def _flags(values: dict[str, Any], flag: str = "", parameters: dict | None = None) -> list[str]:
    def text(value: Any) -> str:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)

    pairs = [(k, text(v)) for k, v in values.items() if v is not None and v is not False]
    pairs += [(flag, f"{name}={text(value)}") for name, value in (parameters or {}).items()]
    return [f"--{name.replace('_', '-')} {shlex.quote(value)}" for name, value in pairs]
