"""The operations of `simd` as LLVM vector instructions.

Left to itself the compiler does not vectorise these short loops over overlapping arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from edgebasin.planning.jit.simd import LANES, MAX_ENTRY

_WHOLE = ir.VectorType(ir.IntType(32), LANES)
_REAL = ir.VectorType(ir.FloatType(), LANES)


def _pointers(context: Any, builder: Any, signature: Any, values: Any, *kinds: Any) -> list[Any]:
    pointers = []
    for index, kind in enumerate(kinds):
        array = context.make_array(signature.args[2 * index])(context, builder, values[2 * index])
        first_lane = builder.gep(array.data, [values[2 * index + 1]])
        pointers.append(builder.bitcast(first_lane, kind.as_pointer()))
    return pointers


def _lower(builder: Any, target: Any, candidate: Any) -> Any:
    """target = min(target, candidate); true if any lane fell."""
    present = builder.load(target, align=4)
    falls = builder.icmp_signed("<", candidate, present)
    builder.store(builder.select(falls, candidate, present), target, align=4)
    mask = builder.bitcast(falls, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


@intrinsic
def lower_to_sum(_: Any, target: Any, at: Any, a: Any, a_at: Any, b: Any, b_at: Any) -> Any:
    """target = min(target, a + b)"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowered, *terms = _pointers(context, builder, signature, values, _WHOLE, _WHOLE, _WHOLE)
        return _lower(builder, lowered, builder.add(*(builder.load(t, align=4) for t in terms)))

    return types.boolean(target, types.intp, a, types.intp, b, types.intp), generate


@intrinsic
def lower_across(
    _: Any, target: Any, at: Any, origin: Any, origin_at: Any, rates: Any, rates_at: Any, price: Any
) -> Any:
    """target = min(target, origin + rates * price), rounded down; true if any lane fell."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lowered, start, rate = _pointers(context, builder, signature, values, _WHOLE, _WHOLE, _REAL)
        prices = builder.insert_element(_REAL(ir.Undefined), values[6], ir.IntType(32)(0))
        prices = builder.shuffle_vector(prices, prices, _WHOLE(None))
        cost, limit = builder.fmul(builder.load(rate, align=4), prices), _REAL(float(MAX_ENTRY))
        cost = builder.select(builder.fcmp_ordered("<", cost, limit), cost, limit)
        candidate = builder.add(builder.load(start, align=4), builder.fptosi(cost, _WHOLE))
        return _lower(builder, lowered, candidate)

    index = types.intp
    return types.boolean(target, index, origin, index, rates, index, types.float32), generate
