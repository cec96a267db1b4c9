"""Eight float32 lanes as a Numba value.

Numba does not vectorize sums of table rows. These operations emit plain LLVM vector instructions, which
LLVM lowers to AVX, SSE, NEON or scalar code, whichever the machine has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
Lanes = Any


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _operation(result: Any, arity: int, emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [isinstance(kind, types.Array) for kind in signature.args]
        if arrays and arrays[0]:  # (array, row, ...): pass a pointer to that run of WIDTH floats instead.
            data = context.make_array(signature.args[0])(context, builder, values[0]).data
            pointer = builder.bitcast(data, _VECTOR.as_pointer())
            values = [builder.gep(pointer, [values[1]]), *values[2:]]
        return emit(builder, *values)

    typers = {
        0: lambda _: (result(), generate),
        1: lambda _, a: (result(a), generate),
        2: lambda _, a, b: (result(a, b), generate),
        3: lambda _, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(typers[arity])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _fold(builder: Any, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for distance in (4, 2, 1):
        order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [lane ^ distance for lane in range(WIDTH)])
        value = combine(value, builder.shuffle_vector(value, value, order))
    return builder.extract_element(value, cgutils.int32_t(0))


def _store(builder: Any, pointer: Any, value: Any) -> Any:
    builder.store(value, pointer, align=4)
    return value


zeros = _operation(_LANES, 0, lambda b: ir.Constant(_VECTOR, None))
load = _operation(_LANES, 2, lambda b, pointer: b.load(pointer, align=4))
store = _operation(_LANES, 3, _store)
add = _operation(_LANES, 2, lambda b, x, y: b.fadd(x, y))
subtract = _operation(_LANES, 2, lambda b, x, y: b.fsub(x, y))
multiply = _operation(_LANES, 2, lambda b, x, y: b.fmul(x, y))
magnitude = _operation(_LANES, 1, lambda b, x: _larger(b, x, b.fneg(x)))
total = _operation(types.float32, 1, lambda b, x: _fold(b, x, b.fadd))
largest = _operation(types.float32, 1, lambda b, x: _fold(b, x, lambda p, q: _larger(b, p, q)))
