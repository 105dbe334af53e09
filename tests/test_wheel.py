import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SCRIPT = """if True:
    import sys
    sys.modules.update(dict.fromkeys(["lightning", "timm", "torchmetrics", "dask", "distributed"]))
    import regiongraph as rg
    from regiongraph.cli import run
    assert rg.__file__.startswith(sys.argv[1]), rg.__file__
    assert run(["demo"]) == 0
    line = "segment demo/scene.tif --window 0,0,99,99 --bands 1,2,3 --overwrite -o a.gpkg "
    assert run((line + "--criterion learned -o a.html").split()) == 0
    assert run((line + "--workers 2").split()) == 1
    assert run((line + "--criterion general --objects-only -o b.gpkg").split()) == 0
    assert run("train learned demo -o m.safetensors".split()) == 1
"""


@pytest.mark.slow
def test_the_wheel_is_whole_and_runs_without_extras(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "regiongraph", source / "regiongraph", ignore=lambda *_: ["__pycache__"])
    files = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert files <= set(wheel.namelist())
        wheel.extractall(site)
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, site],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for command in ("'.[dask]'", "dask distributed", "'.[train]'", "lightning timm"):
        assert f"pip install {command}" in done.stderr
