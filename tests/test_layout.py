"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import networkx
import pytest

import regiongraph as rg

ROOT = Path(rg.__file__).parents[1]
SOURCES = {
    path.relative_to(ROOT): ast.parse(path.read_text())
    for pattern in ("*.py", "*.pyi")
    for path in sorted((ROOT / "regiongraph").rglob(pattern))
}


def module_of(path):
    return ".".join(path.with_suffix("").parts).removesuffix(".__init__")


def imports(path, tree):
    """(module, name) of each, also inside functions and under TYPE_CHECKING."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.parts[: -node.level] if node.level else ()
            module = ".".join([*start, *filter(None, [node.module])])
            yield from ((module, alias.name) for alias in node.names)


def circles(sources, allowed=()):
    """A package counts as importing what its __init__.pyi loads lazily."""
    modules, graph = set(map(module_of, sources)), networkx.DiGraph()
    for path, tree in sources.items():
        for module, name in imports(path, tree):
            target = f"{module}.{name}" if f"{module}.{name}" in modules else module
            if target in modules and name != "__version__":
                graph.add_edge(module_of(path), target)
    graph.remove_edges_from(allowed)
    return [sorted(one) for one in networkx.strongly_connected_components(graph) if len(one) > 1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def private_uses(sources):
    """Of a private module, name, attribute or keyword that only another folder defines."""
    folders = {"_store": {Path("regiongraph/rag")}}  # PyG's, which only the graph may know of
    for path, tree in sources.items():
        folders.setdefault(path.stem, set()).add(path.parent)
        for node in ast.walk(tree):
            stored = isinstance(getattr(node, "ctx", None), ast.Store)
            if isinstance(node, ast.FunctionDef | ast.ClassDef) or stored:
                name = next(
                    filter(None, (getattr(node, k, "") for k in ("name", "id", "attr"))), ""
                )
                folders.setdefault(name, set()).add(path.parent)
    uses = []
    for path, tree in sources.items():
        for module, name in imports(path, tree):
            folder, *rest = Path(*module.split(".")), *module.split(".")[-1:], name
            if module.startswith("regiongraph") and path.parent not in (folder, folder.parent):
                uses += [f"{path}: {one}" for one in filter(is_private, rest)]
        for node in ast.walk(tree):
            name = getattr(node, "attr", None) or (isinstance(node, ast.keyword) and node.arg)
            if name and is_private(name) and path.parent not in folders.get(name, [path.parent]):
                uses.append(f"{path}: {name}")
    return uses


def parsed(**texts):
    paths = {name: Path("regiongraph", *name.split("__")) for name in texts}
    return {paths[name].with_suffix(".py"): ast.parse(text) for name, text in texts.items()}


def test_no_files_import_each_other_in_a_circle():
    (contract,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
        "contracts"
    ]
    assert circles(SOURCES, [line.split(" -> ") for line in contract["ignored_imports"]]) == []
    late = parsed(a__one="from .two import f", a__two="def f():\n from . import one")
    assert circles(late) == [["regiongraph.a.one", "regiongraph.a.two"]]


def test_no_folder_uses_the_private_members_of_another():
    assert private_uses(SOURCES) == []


@pytest.mark.parametrize(
    "text",
    ["x._hidden()", "Thing(_field=1)", "from ..a.one import _helper", "from ..a._two import f"],
)
def test_such_a_use_is_noticed(text):
    own = "_helper = 1\nclass Thing:\n _field: int\n def _hidden(self): self._field"
    assert len(private_uses(parsed(a__one=own, b__other=text))) == 1


def test_no_import_goes_by_a_string():
    """But for torch's own compiler, and the old paths in pickles."""
    by_string = {"import_module", "resolve_name", "__import__"}
    files = {
        path.name
        for path, tree in SOURCES.items()
        for node in ast.walk(tree)
        if {getattr(node, "id", None), getattr(node, "attr", None)} & by_string
    }
    assert files == {"private_torch.py", "_moved.py"}


def test_the_library_names_no_flag_in_its_messages():
    """The command shows an argument in backticks as its flag. `--nthreads` is Dask's."""
    flags = [
        f"{path}: {text.value}"
        for path, tree in SOURCES.items()
        if path.parts[1] != "cli"
        for call in ast.walk(tree)
        if isinstance(call, ast.Call)
        and ast.unparse(call.func).endswith(("Error", "warn", "note", "notice", "check_memory"))
        for text in ast.walk(call)
        if isinstance(text, ast.Constant) and " --" in f" {text.value}".replace("--nthreads", "")
    ]
    assert flags == []


def test_each_folder_of_tests_mirrors_one_of_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    others = {one.name for one in folders if not (ROOT / "regiongraph" / one).is_dir()}
    assert others == {"gpu", "release", "volumes"}


@pytest.mark.parametrize(
    "first",
    [
        "rg.merge",
        *(
            pytest.param(one, marks=pytest.mark.thorough)
            for one in ("rg.write", "rg.criteria.learned", "rg.metrics.evaluate", "rg.models.pool")
        ),
        "from regiongraph.tiling.dask_executor import dask_setup; dask_setup(None)",
        "rg.models.load('general')",
    ],
)
def test_whatever_comes_first_imports_pyg_quickly_and_quietly(first):
    script = f"import sys, regiongraph as rg; {first}; sys.exit('torch._dynamo' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_what_the_scripts_import_from_the_package_exists():
    """The benchmarks take too long to be run here."""
    scripts = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("docs/*.py")]
    nodes = (node for path in scripts for node in ast.walk(ast.parse(path.read_text())))
    lines = {ast.unparse(node) for node in nodes if isinstance(node, ast.ImportFrom)}
    own = [line for line in lines if line.startswith("from regiongraph")]
    assert len(own) > 10
    exec("\n".join(own), {})
