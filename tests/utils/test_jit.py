"""The disk cache of kernels, in fresh processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MODULE = """
from regiongraph.utils.jit import kernel

@kernel
def double(x):
    return 2 * x
"""
CALL = "from own import double; print(double({}), sum(double.stats.cache_hits.values()))"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "own.py").write_text(MODULE)

    def process(program, **variables):
        variables = {**os.environ, "NUMBA_CACHE_DIR": "", **variables}
        arguments = [sys.executable, "-B", "-c", program]
        return subprocess.Popen(arguments, cwd=tmp_path, env=variables, stdout=subprocess.PIPE)

    return process


def said(process):
    return process.communicate()[0].decode().strip()


def test_two_processes_that_save_at_the_same_moment_keep_their_own_code(start, tmp_path):
    # Each waits with its first rename until the other has come as far.
    together = """if True:
        import os, time
        def replace(start, end, replace=os.replace):
            open(f"{os.getpid()}.ready", "w").close()
            for _ in range(3000):
                if sum(name.endswith(".ready") for name in os.listdir()) < 2:
                    time.sleep(0.01)
            replace(start, end)
        os.replace = replace
    \n"""
    for prefix, hits in ((together, 0), ("", 1)):
        both = [start(prefix + CALL.format(value)) for value in (4, 0.25)]
        assert list(map(said, both)) == [f"8 {hits}", f"0.5 {hits}"]
    assert len(list(tmp_path.glob("*.ready"))) == 2


@pytest.mark.parametrize("home", [True, False])
def test_a_read_only_installation_caches_elsewhere(home, start, tmp_path):
    """A file in a folder's place stops root too, unlike permissions."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    Path.mkdir(tmp_path / "home") if home else Path.touch(tmp_path / "home")
    places = dict(HOME=f"{tmp_path}/home", TMPDIR=f"{tmp_path}/tmp")
    places["XDG_CACHE_HOME"] = f"{tmp_path}/home/.cache"
    assert [said(start(CALL.format(4), **places)) for _ in range(2)] == ["8 0", "8 1"]
    (entry,) = tmp_path.rglob("*.kernel")
    assert entry.relative_to(tmp_path).parts[0] == ("home" if home else "tmp")


def test_a_damaged_entry_changed_code_and_a_full_disk_only_cost_a_compilation(start, tmp_path):
    assert said(start(CALL.format(4))) == "8 0"
    (entry,) = tmp_path.rglob("*.kernel")
    entry.write_bytes(entry.read_bytes()[:-9])
    assert said(start(CALL.format(4))) == "8 0"
    (tmp_path / "own.py").write_text(MODULE.replace("2 *", "3 *"))
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)); "
    assert said(start(full + CALL.format(4))) == "12 0"
    assert list((tmp_path / "__pycache__").iterdir()) == [entry]


def test_a_numba_without_our_private_classes_only_loses_the_cache(monkeypatch):
    from regiongraph.utils.jit import kernel

    monkeypatch.setitem(sys.modules, "regiongraph.utils.jit.cache", None)
    assert kernel(lambda x: x + 1)(2) == 3


@pytest.mark.parametrize(("threads", "hits"), [("2", 1), ("1", 0)])
def test_a_second_process_compiles_ahead_if_there_is_a_core_for_it(threads, hits, start, tmp_path):
    (tmp_path / "slow.py").write_text(MODULE + "def precompile(): double(1)")
    program = """if True:
        import own, slow
        from regiongraph.utils.compile_ahead import compiling_ahead
        with compiling_ahead("slow"):
            print(slow.double(own.double(1)), sum(slow.double.stats.cache_hits.values()))
    """
    assert said(start(program, OMP_NUM_THREADS=threads)) == f"4 {hits}"
