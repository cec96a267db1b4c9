"""Several numbers as one value inside a kernel. Each number is a *lane*.

Numba leaves many loops unvectorized, such as sums of table rows. A value of lanes stays in vector registers, and
`+`, `-`, `*` and `/` work on it lane by lane, with another such value or with a plain number. So a kernel that is
written for one assignment handles eight, if each has a lane. The instructions are plain LLVM, which becomes AVX, SSE,
NEON or scalar code, whichever the machine has.

Each function here is written in NumPy, which says what it does. Kernels get the instructions that `_emits` registers
for it, and those check no bounds. An array's type says how many lanes there are; int16 lanes wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8  # Of float32 and float64 lanes.
INT16_WIDTH = 16
Lanes = Any  # For annotations: an array in Python, and a vector in a kernel.
Index = int | np.integer[Any]


def count(array: Any) -> int:
    """How many lanes a value from this array has. In a kernel it is a constant."""
    return INT16_WIDTH if array.dtype == np.int16 else WIDTH


def spread(number: Any) -> Lanes:
    """The same number in every lane."""
    return np.full(count(np.asarray(number)), number)


def load(array: Any, row: Index) -> Lanes:
    """One row of a contiguous array, taken as rows of lanes whatever its shape."""
    return load_from(array, row * count(array))


def load_from(array: Any, start: Index) -> Lanes:
    """The entries of a contiguous array from any flat position on."""
    return array.reshape(-1)[start:][: count(array)].copy()


def store(array: Any, row: Index, values: Lanes) -> None:
    """The inverse of `load`."""
    array.reshape(-1, count(array))[row] = values


def where_positive(test: Lanes, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    """For float lanes. NaN is not positive."""
    return np.where(test > 0, chosen, otherwise)


def magnitude(values: Lanes) -> Lanes:
    return np.abs(values)


def root(values: Lanes) -> Lanes:
    """For float64 lanes."""
    return np.sqrt(values)


def total(values: Lanes) -> Any:
    """The sum of float lanes."""
    return values.sum()


def largest(values: Lanes) -> Any:
    """The largest of float lanes."""
    return values.max()


def squared_length(values: Lanes) -> Any:
    """The sum of the squares of int16 lanes, in float32."""
    return (values.astype(np.float32) ** 2).sum()


def lowest_bit(word: Any) -> int:
    """The place of the lowest bit that is set in a uint64, which is not 0."""
    return (int(word) & -int(word)).bit_length() - 1


class _LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = INT16_WIDTH if dtype == types.int16 else WIDTH
        super().__init__(name=f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


class _Call:
    """One call in a kernel, as it is being compiled."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        self.context = context
        self.builder = builder
        self.signature = signature
        self.arguments = arguments

    def lanes(self, place: int) -> ir.Value:
        """An argument as lanes of the result's type. A plain number is spread over them."""
        given = self.signature.args[place]
        if isinstance(given, _LanesType):
            return self.arguments[place]
        wanted = self.signature.return_type
        number = self.context.cast(self.builder, self.arguments[place], given, wanted.dtype)
        empty = ir.Constant(self.context.get_value_type(wanted), None)
        in_first_lane = self.builder.insert_element(empty, number, cgutils.int32_t(0))
        return _shuffled(self.builder, in_first_lane, [0] * wanted.count)

    def pointer(self, by_rows: bool) -> ir.Value:
        """To the lanes that the first two arguments name: an array, and a row or a flat position."""
        array_type, index_type = self.signature.args[:2]
        lanes = _LanesType(array_type.dtype)
        index = self.context.cast(self.builder, self.arguments[1], index_type, types.int64)
        if by_rows:
            index = self.builder.mul(index, cgutils.intp_t(lanes.count))
        data = self.context.make_array(array_type)(self.context, self.builder, self.arguments[0]).data
        return self.builder.bitcast(self.builder.gep(data, [index]), self.context.get_value_type(lanes).as_pointer())


Emitter = Callable[[_Call], ir.Value]


def _emits(function: Any, returns: Callable[..., Any], *signatures: tuple[Any, ...]) -> Callable[[Emitter], Emitter]:
    """Make a function callable in kernels. `returns` leads from its arguments' types to its result's, or to None."""

    def register(emit: Emitter) -> Emitter:
        type_callable(function)(lambda _context: returns)
        for signature in signatures:
            lower_builtin(function, *signature)(lambda *call: emit(_Call(*call)))
        return emit

    return register


def _shuffled(builder: ir.IRBuilder, values: ir.Value, sources: list[int]) -> ir.Value:
    return builder.shuffle_vector(values, values, ir.Constant(ir.VectorType(ir.IntType(32), len(sources)), sources))


def _larger(builder: ir.IRBuilder, one: ir.Value, other: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _reduced(builder: ir.IRBuilder, values: ir.Value, combine: Callable[..., ir.Value]) -> ir.Value:
    """Combine the two halves of the lanes, again and again, until one lane is left."""
    while values.type.count > 1:
        half = values.type.count // 2
        lower = _shuffled(builder, values, list(range(half)))
        upper = _shuffled(builder, values, list(range(half, 2 * half)))
        values = combine(builder, lower, upper)
    return builder.extract_element(values, cgutils.int32_t(0))


@_emits(count, lambda array: types.int64, (types.Array,))
def _count(call: _Call) -> ir.Value:
    return ir.Constant(ir.IntType(64), _LanesType(call.signature.args[0].dtype).count)


@_emits(spread, lambda number: _LanesType(number), (types.Number,))
def _spread(call: _Call) -> ir.Value:
    return call.lanes(0)


@_emits(load, lambda array, row: _LanesType(array.dtype), (types.Array, types.Integer))
def _load(call: _Call) -> ir.Value:
    return call.builder.load(call.pointer(by_rows=True), align=1)


@_emits(load_from, lambda array, start: _LanesType(array.dtype), (types.Array, types.Integer))
def _load_from(call: _Call) -> ir.Value:
    return call.builder.load(call.pointer(by_rows=False), align=1)


@_emits(store, lambda array, row, values: types.none, (types.Array, types.Integer, _LanesType))
def _store(call: _Call) -> ir.Value:
    call.builder.store(call.lanes(2), call.pointer(by_rows=True), align=1)
    return call.context.get_dummy_value()


@_emits(where_positive, lambda test, chosen, otherwise: test, (_LanesType, types.Any, types.Any))
def _where_positive(call: _Call) -> ir.Value:
    test = call.lanes(0)
    is_positive = call.builder.fcmp_ordered(">", test, ir.Constant(test.type, None))
    return call.builder.select(is_positive, call.lanes(1), call.lanes(2))


@_emits(magnitude, lambda values: values, (_LanesType,))
def _magnitude(call: _Call) -> ir.Value:
    return _larger(call.builder, call.lanes(0), call.builder.fneg(call.lanes(0)))


@_emits(root, lambda values: values, (_LanesType,))
def _root(call: _Call) -> ir.Value:
    values = call.lanes(0)
    kind = ir.FunctionType(values.type, [values.type])
    return call.builder.call(cgutils.get_or_insert_function(call.builder.module, kind, "llvm.sqrt.v8f64"), [values])


@_emits(total, lambda values: values.dtype, (_LanesType,))
def _total(call: _Call) -> ir.Value:
    return _reduced(call.builder, call.lanes(0), ir.IRBuilder.fadd)


@_emits(largest, lambda values: values.dtype, (_LanesType,))
def _largest(call: _Call) -> ir.Value:
    return _reduced(call.builder, call.lanes(0), _larger)


@_emits(squared_length, lambda values: types.float32, (_LanesType,))
def _squared_length(call: _Call) -> ir.Value:
    values = call.builder.sitofp(call.lanes(0), ir.VectorType(ir.FloatType(), INT16_WIDTH))
    return _reduced(call.builder, call.builder.fmul(values, values), ir.IRBuilder.fadd)


@_emits(lowest_bit, lambda word: types.int64, (types.uint64,))
def _lowest_bit(call: _Call) -> ir.Value:
    return call.builder.cttz(call.arguments[0], cgutils.true_bit)


def _lanes_among(one: Any, other: Any) -> _LanesType | None:
    for operand in (one, other):
        if isinstance(operand, _LanesType):
            return operand
    return None


def _define_arithmetic(operators: tuple[Any, Any], on_floats: Any, on_integers: Any) -> None:
    def emit(call: _Call) -> ir.Value:
        if call.signature.return_type.dtype == types.int16:
            return on_integers(call.builder, call.lanes(0), call.lanes(1))
        # A product and a sum may become one instruction, which rounds less. Sums are never reordered.
        return on_floats(call.builder, call.lanes(0), call.lanes(1), flags=("contract",))

    signatures = ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType))
    for function in operators:
        _emits(function, _lanes_among, *signatures)(emit)


_define_arithmetic((operator.add, operator.iadd), ir.IRBuilder.fadd, ir.IRBuilder.add)
_define_arithmetic((operator.sub, operator.isub), ir.IRBuilder.fsub, ir.IRBuilder.sub)
_define_arithmetic((operator.mul, operator.imul), ir.IRBuilder.fmul, ir.IRBuilder.mul)
_define_arithmetic((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv, ir.IRBuilder.sdiv)
