"""Explicit vector arithmetic for numba kernels.

LLVM vectorises long plain loops unaided, but not the short ones of a decoder or a filter, whose
running values must stay in registers. A vector here is 64 bytes of one array's element type;
LLVM splits it to fit the processor (AVX2, SSE or NEON). Vectors support `+ - * / ^ >>`, with a
vector or a number on the right. Arrays must be contiguous and are indexed as if flat. Nothing
checks bounds, so callers pad.

Numba's cache does not notice edits to this file: delete `__pycache__` after one.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_jitable, register_model

VECTOR_BYTES = 64

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INDEX = ir.IntType(32)
_FAST = ("fast",)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        self.lanes = 8 * VECTOR_BYTES // element.bitwidth
        self.is_float = isinstance(element, types.Float)
        super().__init__(name=f"Vector({element})")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


register_model(_Vector)(_VectorModel)


def _vector_of(array: Any) -> _Vector:
    """A complex array gives a vector of floats, real and imaginary parts in turn."""
    if array.layout != "C":
        raise TypeError("vectors need a contiguous array")
    return _Vector(getattr(array.dtype, "underlying_float", array.dtype))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    pointer = context.get_value_type(_vector_of(array)).as_pointer()
    return builder.bitcast(builder.gep(data, [arguments[1]]), pointer)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if given == vector:
        return value
    empty = ir.Constant(context.get_value_type(vector), None)
    element = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(empty, element, _INDEX(0))
    return _shuffle(builder, first, first, [0] * vector.lanes)


def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return _vector_of(array)(array, types.intp), emit


def _store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.none(array, types.intp, _vector_of(array)), emit


def _filled(_: Any, array: Any, number: Any) -> Any:
    vector = _vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[1], number, vector)

    return vector(array, number), emit


def _where_equal(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.icmp_signed("==", *arguments[:2]), *arguments[2:])

    return left(left, left, left, left), emit


def _any_negative(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        signs = builder.icmp_signed("<", arguments[0], ir.Constant(arguments[0].type, None))
        return cgutils.is_not_null(builder, builder.bitcast(signs, ir.IntType(vector.lanes)))

    return types.boolean(vector), emit


def _complex_sum(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, half = arguments[0], vector.lanes // 2
        while half > 1:
            low = _shuffle(builder, value, value, list(range(half)))
            high = _shuffle(builder, value, value, list(range(half, 2 * half)))
            value, half = builder.fadd(low, high), half // 2
        result = context.make_complex(builder, types.complex64)
        result.real = builder.extract_element(value, _INDEX(0))
        result.imag = builder.extract_element(value, _INDEX(1))
        return result._getvalue()

    return types.complex64(vector), emit


def _unary(operation: Callable[[Any, Any], Any]) -> Any:
    def typer(_: Any, vector: Any) -> Any:
        return vector(vector), lambda _c, builder, _s, arguments: operation(builder, arguments[0])

    return intrinsic(typer)


def _binary(operation: Callable[[Any, Any, Any, _Vector], Any]) -> Any:
    def typer(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            second = _as_vector(context, builder, arguments[1], right, left)
            return operation(builder, arguments[0], second, left)

        return left(left, right), emit

    return intrinsic(typer)


def _define_operator(symbol: Any, instruction: str) -> None:
    def operation(builder: Any, left: Any, right: Any, vector: _Vector) -> Any:
        if vector.is_float:
            return getattr(builder, "f" + instruction)(left, right, flags=_FAST)
        return getattr(builder, instruction)(left, right)

    apply = _binary(operation)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the annotations
        return (lambda left, right: apply(left, right)) if isinstance(left, _Vector) else None

    overload(symbol)(choose)


def _extreme(comparison: str) -> Any:
    def operation(builder: Any, left: Any, right: Any, vector: _Vector) -> Any:
        compare = builder.fcmp_ordered if vector.is_float else builder.icmp_signed
        return builder.select(compare(comparison, left, right), left, right)

    return _binary(operation)


def _absolute(builder: Any, value: Any) -> Any:
    zero = ir.Constant(value.type, None)
    return builder.select(builder.icmp_signed("<", value, zero), builder.sub(zero, value), value)


def _times_j(builder: Any, value: Any) -> Any:
    lanes = value.type.count
    swapped = _shuffle(builder, value, value, [lane ^ 1 for lane in range(lanes)])
    return builder.fmul(swapped, ir.Constant(value.type, [-1.0, 1.0] * (lanes // 2)))


def _product(_: Any, vector: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, other = arguments
        if factor == vector:
            lanes = range(vector.lanes)
            real = _shuffle(builder, other, other, [lane & ~1 for lane in lanes])
            imag = _shuffle(builder, other, other, [lane | 1 for lane in lanes])
        else:
            number = context.make_complex(builder, factor, other)
            real = _as_vector(context, builder, number.real, factor.underlying_float, vector)
            imag = _as_vector(context, builder, number.imag, factor.underlying_float, vector)
        along = builder.fmul(value, real, flags=_FAST)
        across = builder.fmul(_times_j(builder, value), imag, flags=_FAST)
        return builder.fadd(along, across, flags=_FAST)

    return vector(vector, factor), emit


def _picker(*numbers: int) -> Any:
    """An operation that picks these eight of the sixteen complex numbers in two vectors."""
    lanes = [2 * number + part for number in numbers for part in (0, 1)]
    return _binary(lambda builder, left, right, _: _shuffle(builder, left, right, lanes))


def _conjugate(builder: Any, value: Any) -> Any:
    return builder.fmul(value, ir.Constant(value.type, [1.0, -1.0] * (value.type.count // 2)))


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.truediv, "div")
_define_operator(operator.xor, "xor")
_define_operator(operator.rshift, "ashr")

load = intrinsic(_load)  # (array, index)
store = intrinsic(_store)  # (array, index, vector)
filled = intrinsic(_filled)  # (array whose type to take, number)
minimum = _extreme("<")
maximum = _extreme(">")

# For integers.
absolute = _unary(_absolute)
where_equal = intrinsic(_where_equal)  # (left, right, then, otherwise)
any_negative = intrinsic(_any_negative)

# For vectors that hold eight complex numbers.
times_j = _unary(_times_j)
conjugate = _unary(_conjugate)
product = intrinsic(_product)  # (vector, vector or complex number)
complex_sum = intrinsic(_complex_sum)
evens = _picker(*range(0, 16, 2))  # (first eight, next eight)
odds = _picker(*range(1, 16, 2))
reals = _binary(lambda builder, a, b, _: _shuffle(builder, a, b, list(range(0, 32, 2))))
imaginaries = _binary(lambda builder, a, b, _: _shuffle(builder, a, b, list(range(1, 32, 2))))
zip_low = _picker(0, 8, 1, 9, 2, 10, 3, 11)  # (evens, odds)
zip_high = _picker(4, 12, 5, 13, 6, 14, 7, 15)


def inner(function: _Function) -> _Function:
    """Mark a function that only kernels call; it then compiles much sooner than a kernel."""
    return cast(_Function, register_jitable(fastmath=True, error_model="numpy")(function))


@inner
def aligned(array: Any) -> Any:
    """The array from its first element at which a vector does not straddle cache lines."""
    skip = -np.int64(array.ctypes.data) % VECTOR_BYTES
    return array[skip // array.itemsize :]


@inner
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inner
def power(value: complex) -> float:
    """The squared magnitude, in double precision."""
    return float(np.float64(value.real) * value.real + np.float64(value.imag) * value.imag)


@inner
def mean(values: Any) -> complex:
    """The mean of complex64 values."""
    whole = len(values) // 8 * 8
    sums = filled(values, 0.0)
    for k in range(0, whole, 8):
        sums = sums + load(values, k)
    total: complex = complex_sum(sums)
    for k in range(whole, len(values)):
        total += values[k]
    return total * (1 / len(values))


@inner
def rotations(angle: float, count: int) -> Any:
    """exp(j · angle · k) for k below `count`, a multiple of 8, as complex64."""
    turns = np.empty(count, dtype=np.complex64)
    step, stride = phasor(angle), 1 + 0j
    for k in range(8):
        turns[k] = stride
        stride *= step
    first, start = load(turns, 0), stride
    for k in range(8, count, 8):
        store(turns, k, product(first, start))
        start *= stride
    return turns
