"""The decorators that compile kernels with numba, and the types that kernels use."""

import threading
from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from cac_controller.kernels.cache import Locator, cache_folder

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
_LOCATOR = f"{Locator.__module__}.{Locator.__name__}"


def _compile(function: F, **options: bool) -> F:
    """Compile a function that Python can call, and cache it in our own folder."""
    with _configuring:  # two threads may be importing kernels at once
        folder, theirs = cache_folder(), numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = _LOCATOR
        try:
            return cast(F, numba.njit(cache=folder is not None, **_OPTIONS, **options)(function))
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = theirs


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
