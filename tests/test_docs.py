import re
from pathlib import Path

import pytest

import regiongraph as rg
from regiongraph.engines.method import parameters_of
from regiongraph.io.demo import farmland
from tests.helpers import write_tiff

ROOT = Path(__file__).parents[1]
PAGES = ["files", "graphs", "merging", "methods", "scores", "datasets", "learning"]
PAGES += ["deepmerge", "gradients", "land-cover", "tiles", "viewer"]


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_the_python_in_the_docs_runs(page, farms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("farms").symlink_to(farms)
    write_tiff("scene.tif", farmland(size=128)[0].pixels)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_every_public_name_has_an_example():
    modules = [rg.criteria, rg.datasets, rg.metrics, rg.models, rg.superpixels, rg.training]
    items = [getattr(module, name) for module in (rg, *modules) for name in module.__all__]
    assert [item for item in items if item not in modules and ">>>" not in item.__doc__] == []


def test_the_page_of_methods_names_each_with_its_parameters():
    lines = (ROOT / "docs" / "methods.md").read_text().splitlines()
    for module in (rg.criteria, rg.superpixels):
        for name in module.__all__:
            (line,) = (line for line in lines if line.startswith(f"| `{name}`"))
            for key in parameters_of(getattr(module, name)).keys() - {"image", "regions"}:
                assert f"`{key}" in line, (name, key)
