"""On a first run, compiling the slowest kernel in a second process, beside the others."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from .threads import thread_count


@dataclass
class _Plan:
    module: str
    process: subprocess.Popen | None = None


_plans: list[_Plan] = []


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """Inside, the first kernel that is not in the cache starts the `precompile` of `module`."""
    _plans.append(plan := _Plan(module))
    try:
        yield
    finally:
        _plans.remove(plan)
        if plan.process:
            plan.process.kill()
            plan.process.wait()


def has_waited_for(module: str) -> bool:
    """To be called when a kernel of `module` is missing. If True, it may be in the cache now."""
    for plan in _plans:
        if plan.module == module:
            return plan.process is not None and plan.process.wait() == 0
        if plan.process is None and thread_count() > 1:
            code = f"import {plan.module} as module; module.precompile()"
            same_modules = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
            silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                line = [sys.executable, "-P", "-c", code]
                plan.process = subprocess.Popen(line, env=same_modules, **silent)  # type: ignore[call-overload]
    return False
