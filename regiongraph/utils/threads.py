"""Running kernels side by side: for many images, or for the strips of one."""

import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any

_WORTH_A_THREAD = 200_000  # pixels


def thread_count() -> int:
    """That of torch, which workers and users set. Until torch is imported, what it would take."""
    if count := getattr(sys.modules.get("torch"), "get_num_threads", None):
        return count()
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return max(int(asked), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_strips(run: Callable[[int, int], Any], rows: int, pixels: int) -> list:
    """`run(top, bottom)` for strips of the `rows`, one for each thread that the `pixels` repay."""
    count = min(thread_count(), rows, pixels // _WORTH_A_THREAD)
    if count <= 1:
        return [run(0, rows)]
    with ThreadPoolExecutor(count) as threads:
        strips = pairwise(rows * i // count for i in range(count + 1))
        return list(threads.map(lambda strip: run(*strip), strips))


def side_by_side(first: Callable[[], Any], second: Callable[[], Any], size: int) -> tuple[Any, Any]:
    """Both results; from two threads if their `size`, in pixels or rows, repays that."""
    if size < _WORTH_A_THREAD or thread_count() == 1:
        return first(), second()
    with ThreadPoolExecutor(1) as thread:
        later = thread.submit(second)
        return first(), later.result()


def in_threads(run: Callable[..., Any], jobs: Iterable[tuple], workers: int | None = None) -> list:
    """`run(*job)` for each. The kernels release the GIL.

    `jobs` is walked in this thread, as reading an image filters warnings. So do imports and
    numba's compiler, so the first job ends before the second is read.
    """
    workers, started = workers or thread_count(), list[Future]()
    with ThreadPoolExecutor(workers) as threads:
        for job in jobs:
            started.append(threads.submit(run, *job))
            started[0].result()
            if len(started) > workers:  # so that few images are in memory at once
                started[-workers - 1].result()
        return [one.result() for one in started]
