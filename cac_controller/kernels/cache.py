"""Finds the folder in which compiled kernels are kept between runs.

numba notices an edit only in a kernel's own file, so the folder is named after all the sources
that kernels read. It lies outside the package, so a read-only install works, and copies of the
package share it wherever they are.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Self

import numba

_PACKAGE = Path(__file__).parents[1]
_COMPILED = ("kernels", "capacity", "solver")
_READ_BY_KERNELS = (
    "capacity/graph.py",
    "model/intervals.py",
    "model/limits.py",
    "solver/parameters.py",
)
"""The files that hold no kernel, but constants or types that are compiled into one."""


@cache
def cache_folder() -> Path | None:
    """Return the folder for compiled kernels, or None if no candidate is writable and our own.

    Its name is a hash of numba's version and of the sources that kernels read.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    read = {_PACKAGE / name for name in _READ_BY_KERNELS}
    for source in sorted(read.union(*((_PACKAGE / name).rglob("*.py") for name in _COMPILED))):
        text = source.read_bytes()
        if b"@kernel" in text or b"@intrinsic" in text or source in read:
            digest.update(text)
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"], "cac-controller"),
        lambda: Path(home, "cac-controller"),
        lambda: Path(tempfile.gettempdir(), f"cac-controller-{user}"),
    ]
    for root in roots:
        with suppress(OSError, KeyError):
            root().mkdir(mode=0o700, parents=True, exist_ok=True)
            if root().lstat().st_uid == user:  # the cache is code, so it must be our own
                folder = root() / digest.hexdigest()[:16]
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class Locator:
    """Tells numba where one kernel is kept. The methods are those of numba's cache locators."""

    def __init__(self, function: FunctionType, source: str) -> None:
        self._function, self._py_file = function, source

    @classmethod
    def from_function(cls, function: FunctionType, source: str) -> Self:
        return cls(function, source)

    def get_cache_path(self) -> str:
        return os.path.join(cache_folder() or "", self._function.__module__)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> int:
        """Return a constant, since the folder's name already changes with the sources."""
        return 0

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)
