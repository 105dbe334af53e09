"""Running tasks on Dask, or without workers in this process."""

import gc
import logging
import os
import queue
import signal
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.machinery import ModuleSpec
from typing import Any, NamedTuple

import rasterio.env

from ..utils.deferred import Deferred, SchedulerLike
from ..utils.extras import has_dask, to_install
from ..utils.limits import limit_hint
from ..utils.memory import release_memory
from .watchdog import Watchdog, workers_do_not_start


class WorkerTask(NamedTuple):
    function: Callable
    arguments: tuple
    after: tuple[str, ...] = ()  # names of earlier tasks


class Executor:
    """Tasks must be safe to run twice: Dask repeats those of a worker that it has lost."""

    def __init__(self, client: Any, close: Callable[[], None] = lambda: None, cluster: Any = None):
        self.client, self.futures, self.told = client, list[Any](), set[str]()
        self.watchdog: Any = None if client is None else Watchdog(client, cluster)
        self.close = close  # may come early, to free their memory

    def share(self, value: Deferred) -> Any:
        """What to give many tasks in place of `value`, so that it travels to a worker once."""
        if self.client is None:
            return value
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # an image in memory
            self.futures.append(self.client.submit(_same, value, pure=False))
        return self.futures[-1]

    def start(self, tasks: dict[str, WorkerTask]) -> Iterator[Any]:
        """Starts them, the first soonest. Their results come as they finish."""
        if self.client is None:
            return (self._told(*_run(task.function, *task.arguments)) for task in tasks.values())
        futures, token = dict[str, Any](), uuid.uuid4().hex
        # Opaque, so that no log of Dask's shows the credentials.
        gdal = Deferred(dict, rasterio.env.getenv() if rasterio.env.hasenv() else {})
        self.watchdog.threads()  # a client that has lost its scheduler would fail obscurely
        for i, (name, (function, arguments, after)) in enumerate(tasks.items()):
            options = dict(key=f"{function.__name__.lstrip('_')}-{token}-{name}", priority=-i)
            earlier = [futures[name] for name in after]
            futures[name] = self.client.submit(
                _run, function, *arguments, after=earlier, gdal=gdal, **options
            )
        self.futures += futures.values()
        return self._finished(list(futures.values()))

    def _finished(self, futures: list[Any]) -> Iterator[Any]:
        done: queue.SimpleQueue = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(done.put)
        for _ in futures:
            while True:
                with suppress(queue.Empty):
                    future = done.get(timeout=1)
                    break
                self.watchdog.check()
            yield self._told(*self._result(future))

    def _result(self, future: Any) -> tuple[Any, list[str]]:
        """That of a finished task, which may have been lost with its worker since."""
        from distributed import KilledWorker
        from distributed.scheduler import NoWorkerError

        while True:
            try:
                result = future.result(timeout=5)
            except KilledWorker as error:
                remedy = limit_hint() or "run it again with fewer `workers` or a smaller `tile`"
                raise ChildProcessError(
                    "one task has killed several workers, most likely because memory ran out; "
                    f"{remedy}"
                ) from error
            except NoWorkerError as error:  # the scheduler's own timeout
                raise self.watchdog.lost_workers() from error
            except CancelledError as error:
                raise self.watchdog.lost_scheduler() from error
            except OSError:  # the task's own, or the scheduler's, or only our timeout
                if future.status == "error":
                    raise
                self.watchdog.check()
            else:
                self.watchdog.progressed()
                return result

    def _told(self, result: Any, warned: list[str]) -> Any:
        for text in warned:
            if text not in self.told:
                self.told.add(text)
                warnings.warn(text, stacklevel=2)
        return result


def _same(value: Any) -> Any:
    return value


def _run(
    function: Callable, *arguments: Any, after: Any = None, gdal: Deferred | None = None
) -> tuple[Any, list[str]]:
    """The result, and the warnings that are meant for the user.

    `gdal` has the settings of the caller's `rasterio.Env`, such as HTTP headers and credentials.
    """
    with warnings.catch_warnings(record=True) as caught, rasterio.Env():
        rasterio.env.setenv(**gdal.value if gdal else {})
        warnings.simplefilter("always", UserWarning)
        result = Deferred(function, *arguments).value
    release_memory()  # of polygons
    return result, [str(one.message) for one in caught if issubclass(one.category, UserWarning)]


@contextmanager
def connected(scheduler: SchedulerLike | None, count: int) -> Iterator[Executor]:
    """To a `Client` or an address; else to `count` new processes, or with 0 to none."""
    if scheduler is None and count == 0:
        yield Executor(None)
        return
    if not has_dask():
        raise ImportError(f"workers need Dask; give `workers=0`, or {to_install('dask')}")
    from distributed import Client

    with ExitStack() as stack:
        cluster = None
        if scheduler is None:
            scheduler = cluster = stack.enter_context(_local_cluster(count))
        try:
            own = not isinstance(scheduler, Client)
            client: Any = Client(scheduler, timeout=15, set_as_default=False) if own else scheduler
        except (OSError, ValueError) as error:
            raise ConnectionError(
                f"cannot reach a Dask scheduler at {scheduler}; give as `scheduler` the address "
                "that `dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        if own:
            stack.enter_context(client)
        workers = Executor(client, stack.close, cluster)
        if not (threads := workers.watchdog.threads()) and cluster is None:
            warnings.warn("the Dask cluster has no workers yet; waiting for one", stacklevel=2)
        if max(threads, default=1) > 1:  # Python's filters are not thread-safe
            warnings.warn(
                "workers with several threads may lose warnings; start them with --nthreads 1",
                stacklevel=2,
            )
        stack.callback(_cancel, client, workers.futures)
        yield workers


def _cancel(client: Any, futures: list[Any]) -> None:
    with suppress(OSError):  # the scheduler may be gone
        if client.status == "running":
            client.sync(partial(client.cancel, futures, asynchronous=True), callback_timeout=10)


@contextmanager
def _local_cluster(count: int) -> Iterator[Any]:
    import dask

    # A new process would run the caller's script again, unless that seems to be a package's own.
    main, environment = sys.modules["__main__"], dict(os.environ)
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        # After this timeout Dask would close the nanny whose new worker is still starting.
        patient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
        with patient, _started(count) as cluster:
            yield cluster
    finally:
        main.__spec__ = spec
        for key in os.environ.keys() - environment.keys():  # Dask sets its workers' here
            del os.environ[key]
        os.environ.update(environment)


def _started(count: int, tries: int = 2) -> Any:
    """Dask gives up the whole cluster if one worker dies while it starts."""
    from distributed import LocalCluster

    try:
        return LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # results are on disk, so Dask has nothing to spill
            silence_logs=logging.CRITICAL + 1,  # a failure reaches the caller
            preload=[__name__],
        )
    except RuntimeError as error:
        if tries == 1:
            raise workers_do_not_start() from error
    return _started(count, tries - 1)


def dask_setup(worker: object) -> None:
    """Dask calls this in each local worker as it starts, so that all import torch at once."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller, who closes them
    gc.disable()  # spares the collector the million objects that PyG makes
    from .. import rag  # noqa: F401 (first, as it imports PyG quickly and without a warning)
    from . import tasks  # noqa: F401

    gc.freeze()
    gc.enable()
