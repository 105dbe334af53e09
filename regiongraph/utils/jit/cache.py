"""A disk cache for numba's kernels that is safe to share, and that never stops a run.

numba's own cache numbers its files through an index. Two processes that compile one function for
different types can then take the same number, after which one loads the other's machine code. It
also raises an error on a full disk, on a damaged entry, and where no folder is writable.
This is the one file that uses numba's caching classes.
"""

import hashlib
import os
import pickle
import tempfile
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from ..compile_ahead import has_waited_for
from ..report import logger


class _Entries:
    """One self-contained file for each signature and processor. They are ours, not a user's."""

    def __init__(self, folders: list[Path], name: str, stamp: Any) -> None:
        self.folders, self.name, self.stamp = folders, name, (numba.__version__, stamp)

    def load(self, key: tuple) -> Any:
        for folder in self.folders:
            with suppress(Exception):  # missing or damaged
                content = (folder / self._file(key)).read_bytes()
                if content[:32] == self._seal(key, content[32:]):
                    return pickle.loads(content[32:])
        return None

    def save(self, key: tuple, data: Any) -> None:
        content, path = serialize.dumps(data), self.folders[0] / self._file(key)
        scratch = path.with_suffix(f".{uuid.uuid4().hex[:12]}")
        try:
            scratch.write_bytes(self._seal(key, content) + content)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)

    def _file(self, key: tuple) -> str:
        # Without the hashes of the code, so that a new version takes the place of the old.
        return f"{self.name}.{hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:16]}.kernel"

    def _seal(self, key: tuple, content: bytes) -> bytes:
        return hashlib.sha256(repr((self.stamp, key)).encode() + content).digest()


class _InTemporaryFolder(caching.UserWideCacheLocator):
    """For a read-only installation whose user has no home either, as in many containers."""

    def get_cache_path(self) -> str:
        user = os.getuid() if hasattr(os, "getuid") else 0
        folder = Path(tempfile.gettempdir(), f"regiongraph-kernels-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if os.name == "posix" and (folder.lstat().st_uid != user or folder.lstat().st_mode & 0o077):
            raise PermissionError(f"others could put code into {folder}")
        return str(folder / self.get_suitable_cache_subpath(self._py_file))


class _Located(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _InTemporaryFolder)


@cache
def _announce_compilation() -> None:
    logger.info("compiling kernels for this machine; later runs reuse them and start sooner")


class Cache(caching.FunctionCache):
    _impl_class = _Located

    def __init__(self, function: Callable, inlines: Sequence[Path]) -> None:
        super().__init__(function)
        self._module, folders = function.__module__, [Path(self.cache_path)]
        if not numba.config.CACHE_DIR:  # an installation may have been warmed before it was sealed
            folders.append(Path(function.__code__.co_filename).parent / "__pycache__")
        # numba notices a change in the kernel's own file only. Many kernels inline these.
        names = "union_find.py", "label_maps.py", "row_rules.py", "jit/native.py"
        shared = (Path(__file__).parents[1] / name for name in names)
        sources = b"".join(path.read_bytes() for path in (*shared, *inlines))
        stamp = self._impl.locator.get_source_stamp(), hashlib.sha256(sources).digest()
        self._cache_file = _Entries(folders, self._impl.filename_base, stamp)

    def load_overload(self, *arguments: Any) -> Any:
        compiled = super().load_overload(*arguments)
        if compiled is None:
            _announce_compilation()
            if has_waited_for(self._module):
                compiled = super().load_overload(*arguments)
        return compiled

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)
