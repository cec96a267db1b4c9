"""Eight float32 lanes as a Numba value.

Numba does not vectorize sums of table rows. These operations emit plain LLVM vector instructions, which
LLVM lowers to AVX, SSE, NEON or scalar code, whichever the machine has. Only kernels can call them.

`load(array, row)` and `store(array, row, value)` treat a contiguous float32 array as rows of WIDTH, whatever its
shape, and check no bounds. `total` and `largest` reduce the lanes to one number. The others work lane by lane.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
Lanes = Any  # For annotations: the value exists only in compiled code.
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _operation(emit: Callable[..., ir.Value], *, arity: int, returns: Any = _LANES) -> Any:
    """A function for kernels, whose instructions `emit(builder, *arguments)` writes.

    If its first two arguments are an array and a row, `emit` gets a pointer to that row in their place.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        if arity == 0 or not isinstance(signature.args[0], types.Array):
            return emit(builder, *arguments)
        array, row, *others = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        first_row = builder.bitcast(data, _VECTOR.as_pointer())
        return emit(builder, builder.gep(first_row, [row]), *others)

    # Numba reads the number of arguments from the typing function's own signature.
    typing_functions = {
        0: lambda _context: (returns(), generate),
        1: lambda _context, a: (returns(a), generate),
        2: lambda _context, a, b: (returns(a, b), generate),
        3: lambda _context, a, b, c: (returns(a, b, c), generate),
    }
    return intrinsic(typing_functions[arity])


def _zeros(builder: ir.IRBuilder) -> ir.Value:
    return ir.Constant(_VECTOR, None)


def _load(builder: ir.IRBuilder, pointer: ir.Value) -> ir.Value:
    return builder.load(pointer, align=4)


def _store(builder: ir.IRBuilder, pointer: ir.Value, value: ir.Value) -> ir.Value:
    builder.store(value, pointer, align=4)
    return value


def _larger(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _magnitude(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _larger(builder, value, builder.fneg(value))


def _reduce(builder: ir.IRBuilder, value: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    """Combine each lane with the one 4 away, then 2, then 1, after which every lane holds the result."""
    index_type = ir.VectorType(ir.IntType(32), WIDTH)
    for distance in (4, 2, 1):
        partners = ir.Constant(index_type, [lane ^ distance for lane in range(WIDTH)])
        value = combine(builder, value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, cgutils.int32_t(0))


def _total(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _reduce(builder, value, ir.IRBuilder.fadd)


def _largest(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _reduce(builder, value, _larger)


zeros = _operation(_zeros, arity=0)
load = _operation(_load, arity=2)
store = _operation(_store, arity=3)
add = _operation(ir.IRBuilder.fadd, arity=2)
subtract = _operation(ir.IRBuilder.fsub, arity=2)
multiply = _operation(ir.IRBuilder.fmul, arity=2)
magnitude = _operation(_magnitude, arity=1)
total = _operation(_total, arity=1, returns=types.float32)
largest = _operation(_largest, arity=1, returns=types.float32)
