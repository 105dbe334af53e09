"""numba's `njit`, with a cache on disk."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba


def kernel(function: Callable | None = None, inlines: Sequence[Path] = (), **options: Any) -> Any:
    """`@kernel`, or `@kernel(option=...)` with further options of `njit`. It releases the GIL.

    `inlines` are the other files whose code it contains, so that a change in them renews its cache.
    """

    def compiled(function: Callable) -> Any:
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        # With no folder at all, or a numba whose private classes differ, every run compiles.
        with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
            from .cache import Cache

            dispatcher._cache = Cache(function, inlines)
        return dispatcher

    return compiled if function is None else compiled(function)


# A kernel that allocates nothing can do without reference counts (`_nrt`), which slow down both the
# compiler and the code. It divides as numpy does, without a test for zero.
plain_kernel = partial(kernel, _nrt=False, error_model="numpy")

# A part of such a kernel. Inlining spares passing many arrays to each call.
step = numba.njit(
    _nrt=False,
    forceinline=True,
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)
