"""Eight complex numbers that a compiled loop keeps in vector registers, and treats as one.

Left to itself, the compiler vectorises only the innermost loop, and keeps every sum in memory. With this type, a loop
that reads like scalar code works on eight independent problems, its *lanes*. In an array of single precision, the
last axis holds their eight real parts and then their eight imaginary parts. LLVM splits such a vector into
whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_REAL, _IMAGINARY = list(range(LANES)), list(range(LANES, 2 * LANES))


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ComplexLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _LanesType()
# A loop calls these functions without their first argument, which a type checker cannot know.
_in_loops: Callable[[Any], Any] = intrinsic


class _Vector:
    """Lanes while code is made. The arithmetic emits real instructions, of which products and sums may fuse."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Vector") -> "_Vector":
        return _Vector(self.builder, self.builder.fadd(self.value, other.value, flags=["contract"]))

    def __sub__(self, other: "_Vector") -> "_Vector":
        return _Vector(self.builder, self.builder.fsub(self.value, other.value, flags=["contract"]))

    def __mul__(self, other: "_Vector") -> "_Vector":
        return _Vector(self.builder, self.builder.fmul(self.value, other.value, flags=["contract"]))

    def __neg__(self) -> "_Vector":
        return _Vector(self.builder, self.builder.fneg(self.value))

    def beside(self, own: list[int], other: "_Vector", others: list[int]) -> "_Vector":
        """Eight of these numbers, and then eight of the other's."""
        return self.shuffled(other, own + [2 * LANES + place for place in others])

    def shuffled(self, other: "_Vector", places: list[int]) -> "_Vector":
        """The numbers at these places of both vectors in a row."""
        mask = ir.Constant(ir.VectorType(ir.IntType(32), 2 * LANES), places)
        return _Vector(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))


def _vectors(builder: Any, kind: Any, value: Any) -> list[_Vector]:
    """Lanes, a float32, or the two parts of a complex64. A number fills its whole vector."""
    if kind == _lanes:
        return [_Vector(builder, value)]
    parts = [value] if kind == types.float32 else [builder.extract_value(value, part) for part in (0, 1)]
    firsts = [_Vector(builder, builder.insert_element(_VECTOR(None), part, ir.IntType(32)(0))) for part in parts]
    return [first.shuffled(first, [0] * 2 * LANES) for first in firsts]


def _computing(formula: Callable[..., _Vector], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of a formula, which takes the vectors of all arguments."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = [part for kind, value in zip(kinds, values, strict=True) for part in _vectors(builder, kind, value)]
        return formula(*parts).value

    return _lanes(*kinds), code


def _times_i(z: _Vector) -> _Vector:
    return (-z).beside(_IMAGINARY, z, _REAL)


def _plus_product(total: _Vector, z: _Vector, w: _Vector) -> _Vector:
    return total + z * w.beside(_REAL, w, _REAL) - _times_i(z) * w.beside(_IMAGINARY, w, _IMAGINARY)


def _define(operation: Any, kind: Any, formula: Callable[..., _Vector]) -> None:
    """Give an operator its meaning for lanes on its left, and this kind of value on its right."""
    compute = intrinsic(lambda _typing, left, right: _computing(formula, left, right))

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: compute(left, right)) if (left, right) == (_lanes, kind) else None


_define(operator.add, _lanes, operator.add)
_define(operator.sub, _lanes, operator.sub)
_define(operator.mul, types.complex64, lambda z, real, imaginary: z * real + _times_i(z) * imaginary)
_define(operator.mul, types.float32, operator.mul)


@_in_loops
def zero(_typing: Any) -> Any:
    """Lanes that are all 0."""
    return _lanes(), lambda *_: _VECTOR(None)


@_in_loops
def conjugate(_typing: Any, lanes: Any) -> Any:
    """The complex conjugate."""
    return _computing(lambda z: z.beside(_REAL, -z, _IMAGINARY), lanes)


@_in_loops
def times_i(_typing: Any, lanes: Any) -> Any:
    """The product with the imaginary unit."""
    return _computing(_times_i, lanes)


@_in_loops
def paired_times_i(_typing: Any, lanes: Any) -> Any:
    """The same for eight numbers as NumPy stores them, each with its imaginary part right after its real part."""
    places = [place + 1 if place % 2 == 0 else 2 * LANES + place - 1 for place in range(2 * LANES)]
    return _computing(lambda z: (-z).shuffled(z, places), lanes)


@_in_loops
def plus_product(_typing: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left × right*."""
    return _computing(_plus_product, total, left, right)


def _places(context: Any, builder: Any, kinds: Any, array: Any, index: Any, count: int) -> list[Any]:
    """Pointers to `count` vectors in a row, from the element `index` of the array's leading axes on."""
    is_tuple = isinstance(kinds[1], types.BaseTuple)
    index_kinds, values = (kinds[1].types, cgutils.unpack_tuple(builder, index)) if is_tuple else ([kinds[1]], [index])
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in zip(values, index_kinds, strict=True)]
    structure = context.make_array(kinds[0])(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, kinds[0], structure, [*indices, cgutils.intp_t(0)])
    return [builder.gep(builder.bitcast(first, _VECTOR.as_pointer()), [cgutils.intp_t(n)]) for n in range(count)]


@_in_loops
def load(_typing: Any, array: Any, index: Any) -> Any:
    """The lanes array[index]. Like all access here, it checks no bounds."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_places(context, builder, signature.args, values[0], values[1], 1)[0], align=4)

    return _lanes(array, index), code


@_in_loops
def scaled(_typing: Any, lanes: Any, array: Any, index: Any) -> Any:
    """The lanes times the eight real numbers array[index]."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _places(context, builder, signature.args[1:], values[1], values[2], 1)[0]
        half = builder.load(builder.bitcast(place, ir.VectorType(ir.FloatType(), LANES).as_pointer()), align=4)
        factors = _Vector(builder, half)
        return (_Vector(builder, values[0]) * factors.shuffled(factors, 2 * _REAL)).value

    return _lanes(lanes, array, index), code


@_in_loops
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Set array[index] to the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _places(context, builder, signature.args, values[0], values[1], 1)[0], align=4)

    return types.void(array, index, lanes), code


@_in_loops
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second level of the cache. A place beyond the array does no harm."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(
            _places(context, builder, signature.args, values[0], values[1], 1)[0], cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, *map(cgutils.int32_t, (0, 2, 1))])  # to read, of middling locality, and data

    return types.void(array, index), code


@_in_loops
def transpose(_typing: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """Copy eight rows from source[start] on to those from target[place] on, with rows and lanes swapped."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sources = _places(context, builder, signature.args[:2], values[0], values[1], LANES)
        targets = _places(context, builder, signature.args[2:], values[2], values[3], LANES)
        rows = [_Vector(builder, builder.load(pointer, align=4)) for pointer in sources]
        # Each round swaps one bit of the row's number with the same bit of the lane's.
        for bit in (1, 2, 4):
            places = [[x & ~bit | own | bool(x & bit) * 2 * LANES for x in range(2 * LANES)] for own in (0, bit)]
            rows = [rows[n & ~bit].shuffled(rows[n | bit], places[bool(n & bit)]) for n in range(LANES)]
        for row, pointer in zip(rows, targets, strict=True):
            builder.store(row.value, pointer, align=4)

    return types.void(source, start, target, place), code


def aligned_floats(*shape: int) -> np.ndarray:
    """Zeros in single precision that start on a cache line of 64 bytes."""
    size = math.prod(shape)
    padded = np.zeros(size + 16, dtype=np.float32)
    return padded[-padded.ctypes.data % 64 // 4 :][:size].reshape(shape)


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array of lanes in which no element straddles two lines of the cache."""
    return aligned_floats(*shape, 2 * LANES)
