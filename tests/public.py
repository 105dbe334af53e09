"""Prints all that is public. After adding to it: python -m tests.public > tests/public.txt"""

import inspect
import re
from functools import cached_property

import typer.main

import regiongraph as rg
from regiongraph import catalogue
from regiongraph.cli import app
from regiongraph.viewer.server import application

MODULES = [
    rg,
    rg.criteria,
    rg.superpixels,
    rg.features,
    rg.metrics,
    rg.datasets,
    rg.models,
    rg.training,
]


def names():
    """Each full name with its function or class. A member counts if it has an example."""
    for module in MODULES:
        for name in sorted(module.__all__):
            if (item := getattr(module, name)) in MODULES:
                continue
            yield f"{module.__name__}.{name}", item
            for key in sorted(vars(item)) if inspect.isclass(item) else ():
                member = getattr(item, key)
                if inspect.isfunction(member) and ">>>" in (member.__doc__ or ""):
                    yield f"{module.__name__}.{name}.{key}", member


def arguments(item):
    if item is rg.RegionGraph:  # those of PyG's `Data`
        return "(...)"
    kept = inspect.signature(item).parameters.values()
    kept = [p.replace(annotation=p.empty) for p in kept if p.name[0] != "_" and p.name != "self"]
    return " ".join(str(inspect.Signature(kept)).split())


def attributes(kind):
    """A class's documented properties, and the names under "Attributes:" in its docstring."""
    section = re.search(r"^Attributes:\n((?:    .*\n?)+)", inspect.cleandoc(kind.__doc__), re.M)
    listed = re.findall(r"^    (\w[\w, ]*):", section[1] if section else "", re.M)
    properties = [
        name
        for name, member in vars(kind).items()
        if isinstance(member, property | cached_property) and member.__doc__ and name[0] != "_"
    ]
    return sorted({*properties, *(name for entry in listed for name in entry.split(", "))})


def commands():
    return typer.main.get_command(app).commands


def lines():
    for name, item in names():
        yield name + arguments(item)
        if inspect.isclass(item):
            yield from (f"{name}.{attribute}" for attribute in attributes(item))
    for name, command in sorted(commands().items()):
        for flag in sorted(flag for one in command.params for flag in one.opts if flag[0] == "-"):
            yield f"regiongraph {name} {flag}"
        for one in sorted(command.params, key=lambda one: one.opts[0]):
            if one.opts[0][0] == "-" and one.default is not None and one.default is not False:
                yield f"regiongraph {name} {one.opts[0]} is {one.default} by default"
    for name in sorted(catalogue.MODELS):
        yield f"regiongraph train {name}"
    for rule in sorted(application(None).url_map.iter_rules(), key=str):
        for verb in sorted(rule.methods & {"GET", "POST"}):
            yield f"regiongraph view {verb} {rule}"


if __name__ == "__main__":
    print(*lines(), sep="\n")
