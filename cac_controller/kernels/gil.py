"""Lets one compiled kernel serve both brief work, which keeps the GIL, and long work.

A second version without the GIL would take as long again to compile.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def release_gil(_: Any, wanted: Any) -> Any:
    """In a `kernel_brief`, release the GIL if that is `wanted`.

    Pass the result to `retake_gil` before the kernel returns.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        state = cgutils.alloca_once_value(builder, cgutils.voidptr_t(None))
        with builder.if_then(args[0]):
            builder.store(context.get_python_api(builder).save_thread(), state)
        return builder.load(state)

    return types.voidptr(types.boolean), generate


@intrinsic  # type: ignore[untyped-decorator]
def retake_gil(_: Any, state: Any) -> Any:
    """Take the GIL back, if the `release_gil` that returned this state released it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.if_then(cgutils.is_not_null(builder, args[0])):
            context.get_python_api(builder).restore_thread(args[0])
        return context.get_dummy_value()

    return types.void(types.voidptr), generate
