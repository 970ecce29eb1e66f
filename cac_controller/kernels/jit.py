"""Compiles kernels with numba, and keeps them between runs.

numba notices an edit only in a kernel's own file, so the cache folder is named after all the
sources that kernels read. It lies outside the package, so a read-only install works.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

F = TypeVar("F", bound=Callable[..., object])
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]

signed = cast(Callable[[int], int], np.int64)
"""Casts to int64. In a kernel, it keeps numba from compiling a callee again for a literal
argument."""

flag = cast(Callable[[bool], bool], np.bool_)
"""Casts to a boolean, and does for True and False what `signed` does for numbers."""

unsigned = cast(Callable[[int], int], np.uint64)
"""Casts to uint64. In a kernel, an index of that type is not checked for being negative."""

_configuring = threading.Lock()
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PACKAGE = Path(__file__).parents[1]
_COMPILED = ("kernels", "capacity", "solver")
_READ_BY_KERNELS = (
    "capacity/topology.py",
    "model/intervals.py",
    "model/limits.py",
    "solver/parameters.py",
)
"""The files that hold no kernel, but constants or types that are compiled into one."""


@cache
def cache_folder() -> Path | None:
    """Return the folder for compiled kernels, or None if no candidate is writable and our own.

    Its name is a hash of numba's version, the package's path, and the sources that kernels read.
    """
    digest = hashlib.sha256(f"{numba.__version__} {_PACKAGE}".encode())
    read = {_PACKAGE / name for name in _READ_BY_KERNELS}
    for source in sorted(read.union(*((_PACKAGE / name).rglob("*.py") for name in _COMPILED))):
        text = source.read_bytes()
        if b"@kernel" in text or b"@intrinsic" in text or source in read:
            digest.update(text + str(source.stat().st_mtime_ns).encode())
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


def _compile(function: F, **options: bool) -> F:
    """Compile a function that Python can call, and cache it in our own folder."""
    with _configuring:  # two threads may be importing kernels at once
        folder, theirs = cache_folder(), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or "")
        try:
            return cast(F, numba.njit(cache=folder is not None, **_OPTIONS, **options)(function))
        finally:
            numba.config.CACHE_DIR = theirs


def kernel(function: F) -> F:
    """Compile a function that Python calls. It runs without the GIL.

    Kernels never allocate, which lets numba drop reference counting: the caller passes scratch.
    """
    return _compile(function, nogil=True)


def kernel_brief(function: F) -> F:
    """Compile a function that Python calls, and that keeps the GIL.

    Use it for work so short that releasing the GIL would cost more than the work.
    """
    return _compile(function)


def _compile_part(function: F, **options: bool | str) -> F:
    """Compile a function that Python cannot call. It is cached as part of its callers."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def kernel_part(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _compile_part(function)


def kernel_inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return _compile_part(function, forceinline=True)


def kernel_merged(function: F) -> F:
    """Compile a function only as part of its one caller.

    Use it for a function that calls the router, since the router is compiled again with every
    separate function that reaches it.
    """
    return _compile_part(function, inline="always")
