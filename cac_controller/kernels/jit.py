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
"""In a kernel, keeps a literal from getting a compiled version of the callee to itself."""

flag = cast(Callable[[bool], bool], np.bool_)
"""The same for True and False."""

unsigned = cast(Callable[[int], int], np.uint64)
"""In a kernel, spares an index the check for a negative value."""

_configuring = threading.Lock()
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PACKAGE = Path(__file__).parents[1]
_COMPILED = ("kernels", "capacity", "solver")
_READ_BY_KERNELS = ("parameters.py", "topology.py")


@cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled kernels, or None if there is none."""
    digest = hashlib.sha256(f"{numba.__version__} {_PACKAGE}".encode())
    for source in sorted(path for name in _COMPILED for path in (_PACKAGE / name).rglob("*.py")):
        text = source.read_bytes()
        if b"@kernel" in text or b"@intrinsic" in text or source.name in _READ_BY_KERNELS:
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
    """Compile a function so short that handing over the GIL would cost more than it does."""
    return _compile(function)


def _compile_part(function: F, **options: bool | str) -> F:
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def kernel_part(function: F) -> F:
    """Compile a function that only other kernels call."""
    return _compile_part(function)


def kernel_inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return _compile_part(function, forceinline=True)


def kernel_merged(function: F) -> F:
    """Compile a function only as part of its one caller.

    For one that calls the router, which is compiled again with every function that reaches it.
    """
    return _compile_part(function, inline="always")
