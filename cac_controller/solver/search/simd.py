"""The annealer's two inner loops, sixteen slots at a time.

Most runs of slots are shorter than LLVM's own vectoriser thinks worthwhile, so these spell out
masked vector code. It is portable: LLVM lowers it to whatever the processor has. Arrays need
`LANES` spare elements at their end.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16

_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)


def _splat(builder: Any, value: Any) -> Any:
    """Emit a vector with the same integer in every lane."""
    empty = ir.Constant(_INTS, None)
    return builder.shuffle_vector(builder.insert_element(empty, value, _INT(0)), empty, empty)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Emit a pointer to the vector of type `lanes` that begins at `array[index]`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [builder.zext(index, ir.IntType(64))]), lanes.as_pointer()
    )


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    """Emit a call to the LLVM function of a given name."""
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, name), args, **flags
    )


def _for_each_block(builder: Any, low: Any, high: Any, body: Callable[[Any, Any], None]) -> None:
    """Emit `body(first slot, mask of the lanes below high)` for each block of a nonempty run."""
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    index = builder.phi(_INT)
    left = _splat(builder, builder.sub(high, index))
    body(index, builder.icmp_signed("<", ir.Constant(_INTS, list(range(LANES))), left))
    following = builder.add(index, _INT(LANES))
    index.add_incoming(low, before)
    index.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", following, high), loop, after)
    builder.position_at_end(after)


@intrinsic  # type: ignore[untyped-decorator]
def penalty(
    _: Any,
    slack: Any,
    weight: Any,
    margin: Any,
    stiffness: Any,
    low: Any,
    high: Any,
    size: Any,
    jump: Any,
) -> Any:
    """Return how much the slots in [low, high) would cost more with `size` less slack.

    A slot costs stiffness·max(0, margin − slack)², plus weight·(jump − slack) if slack < 0.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_FLOATS, None)
        total = cgutils.alloca_once_value(builder, zero)
        sizes, jumps = (builder.sitofp(_splat(builder, value), _FLOATS) for value in args[6:])

        def where_positive(test: Any, value: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", test, zero), value, zero)

        def body(index: Any, mask: Any) -> None:
            slacks, weights, margins, stiffnesses = (
                builder.load(
                    _address(context, builder, signature.args[n], args[n], index, lanes), align=4
                )
                for n, lanes in enumerate((_INTS, _FLOATS, _FLOATS, _FLOATS))
            )
            over = builder.fneg(builder.sitofp(slacks, _FLOATS))
            overs = builder.fadd(over, sizes), over
            hard = builder.fsub(
                *(where_positive(each, builder.fadd(each, jumps)) for each in overs)
            )
            after, before = (
                where_positive(near, near)
                for near in (builder.fadd(margins, each) for each in overs)
            )
            soft = builder.fmul(builder.fsub(after, before), builder.fadd(after, before))
            cost = builder.fadd(builder.fmul(weights, hard), builder.fmul(stiffnesses, soft))
            builder.store(
                builder.fadd(builder.load(total), builder.select(mask, cost, zero)), total
            )

        _for_each_block(builder, args[4], args[5], body)
        single, name = ir.FloatType(), f"llvm.vector.reduce.fadd.v{LANES}f32"
        return _call(
            builder, name, single, single(-0.0), builder.load(total), fastmath=("reassoc",)
        )

    return types.float32(slack, weight, margin, stiffness, *[types.int32] * 4), generate


@intrinsic  # type: ignore[untyped-decorator]
def shift(_: Any, slack: Any, low: Any, high: Any, amount: Any) -> Any:
    """Add `amount` to slack[low:high]. Rewrites up to `LANES` later elements unchanged."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        amounts = _splat(builder, args[3])

        def body(index: Any, mask: Any) -> None:
            address = _address(context, builder, signature.args[0], args[0], index, _INTS)
            change = builder.select(mask, amounts, ir.Constant(_INTS, None))
            builder.store(builder.add(builder.load(address, align=4), change), address, align=4)

        _for_each_block(builder, args[1], args[2], body)
        return context.get_dummy_value()

    return types.void(slack, types.int32, types.int32, types.int32), generate
