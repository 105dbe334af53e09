import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import regiongraph as rg
from tests import public

PACKAGE = Path(rg.__file__).parent


def test_the_public_names_arguments_and_flags_are_those_that_we_promise():
    """tests/release holds them against each release."""
    assert (
        list(public.lines()) == Path(public.__file__).with_suffix(".txt").read_text().splitlines()
    )


def test_every_public_name_has_an_example():
    assert [name for name, item in public.names() if ">>>" not in item.__doc__] == []


def test_a_flag_takes_the_same_kind_of_value_in_every_command():
    kinds = defaultdict(set)
    for command in public.commands().values():
        for option in (one for one in command.params if one.opts[0][0] == "-"):
            assert option.help, option.opts
            kinds[option.opts[0]].add("switch" if option.is_flag else option.metavar)
    assert {flag: found for flag, found in kinds.items() if len(found) > 1} == {}


def test_private_torch_interfaces_are_in_one_file():
    private = re.compile(r"torch(\.\w+)*\._[a-z]|torch\S* import _|\._schema|fx\.experimental")
    files = [path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text())]
    assert files == ["private_torch.py"]


def test_help_needs_no_torch_and_merging_not_its_compiler():
    script = """if True:
        import sys
        import regiongraph as rg
        from regiongraph.cli import run
        assert run(["segment", "--help"]) == run(["train", "--help"]) == 0
        assert not {"torch", "numba", "rasterio"} & sys.modules.keys()
        graph = rg.build([[1, 2]], "pixels")
        assert "torch._dynamo" not in sys.modules
        import regiongraph.api.whole
        assert "pyproj" not in sys.modules
        import torch, torch_geometric
        layer = torch.compile(torch.nn.ReLU(), backend="eager")
        assert torch_geometric.is_torch_instance(layer, torch.nn.ReLU)
        assert layer(graph.area).tolist() == [1, 1] and len(rg.merge(graph)) == 1
    """
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr
    assert all(name in said.stdout for name in [*rg.criteria.__all__, *rg.superpixels.__all__])
