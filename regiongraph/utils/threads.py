"""Building the graphs of many images side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import torch


def in_threads(run: Callable[..., Any], jobs: Iterable[tuple], workers: int | None = None) -> list:
    """`run(*job)` for each. The kernels release the GIL.

    `jobs` is walked in this thread, as reading an image filters warnings. So do imports and
    numba's compiler, so the first job ends before the second is read.
    """
    workers, started = workers or torch.get_num_threads(), list[Future]()
    with ThreadPoolExecutor(workers) as threads:
        for job in jobs:
            started.append(threads.submit(run, *job))
            started[0].result()
            if len(started) > workers:  # so that few images are in memory at once
                started[-workers - 1].result()
        return [one.result() for one in started]
