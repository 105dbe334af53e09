"""Superpixels that are found while torch is imported, which takes a fresh process."""

import subprocess
import sys

import regiongraph as rg
from tests.helpers import assert_same_graph, hills, write_tiff

PROGRAM = """if True:
    import sys, threading
    import regiongraph as rg
    import regiongraph.api.head_start as early
    from regiongraph.superpixels import measure_cpu
    def telling(*arrays, measure=measure_cpu.measure_arrays):
        print(threading.current_thread() is threading.main_thread(), arrays[1].shape)
        return measure(*arrays)
    early._WORTH_IT, measure_cpu.measure_arrays = 0, telling
    rg.segment(*sys.argv[1:], regions=9)
"""


def test_they_are_found_once_in_another_thread_and_give_the_same_result(tmp_path):
    scene = write_tiff(tmp_path / "scene.tif", hills(0))
    line = [sys.executable, "-c", PROGRAM, scene, tmp_path / "a.rag"]
    assert subprocess.check_output(line, text=True).splitlines() == [
        "True (16, 16)",
        "False (48, 41)",
    ]
    assert_same_graph(rg.load(tmp_path / "a.rag").cut(regions=9), rg.segment(scene, regions=9), 0)
