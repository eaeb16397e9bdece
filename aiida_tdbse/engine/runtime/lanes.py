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
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PARTS = ir.ArrayType(_VECTOR, 2)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="ComplexLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PARTS)


_lanes = _LanesType()
# A loop calls these functions without their first argument, which a type checker cannot know.
_in_loops: Callable[[Any], Any] = intrinsic


class _Real:
    """One real vector while code is made. Its arithmetic emits instructions, of which products and sums may fuse."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Real") -> "_Real":
        return _Real(self.builder, self.builder.fadd(self.value, other.value, flags=["contract"]))

    def __sub__(self, other: "_Real") -> "_Real":
        return _Real(self.builder, self.builder.fsub(self.value, other.value, flags=["contract"]))

    def __mul__(self, other: "_Real") -> "_Real":
        return _Real(self.builder, self.builder.fmul(self.value, other.value, flags=["contract"]))

    def __neg__(self) -> "_Real":
        return _Real(self.builder, self.builder.fneg(self.value))


def _shuffled(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), places))


def _vectors(builder: Any, kind: Any, value: Any) -> list[_Real]:
    """The real and the imaginary part of lanes or of a complex64, or a float32 alone. A number fills all lanes."""
    parts = [value] if kind == types.float32 else [builder.extract_value(value, part) for part in (0, 1)]
    if kind != _lanes:
        firsts = [builder.insert_element(_VECTOR(None), part, ir.IntType(32)(0)) for part in parts]
        parts = [_shuffled(builder, first, first, [0] * LANES) for first in firsts]
    return [_Real(builder, part) for part in parts]


def _joined(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PARTS(None), real, 0), imaginary, 1)


def _computing(formula: Callable[..., tuple[_Real, _Real]], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of a formula, which takes the parts of all arguments and gives those of its result."""

    def code(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = [part for kind, value in zip(kinds, values, strict=True) for part in _vectors(builder, kind, value)]
        return _joined(builder, *(part.value for part in formula(*parts)))

    return _lanes(*kinds), code


def _define(operation: Any, kind: Any, formula: Callable[..., tuple[_Real, _Real]]) -> None:
    """Give an operator its meaning for lanes on its left, and this kind of value on its right."""
    compute = intrinsic(lambda _typing, left, right: _computing(formula, left, right))

    @overload(operation)
    def _(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda left, right: compute(left, right)) if (left, right) == (_lanes, kind) else None


_define(operator.add, _lanes, lambda x, y, u, v: (x + u, y + v))
_define(operator.sub, _lanes, lambda x, y, u, v: (x - u, y - v))
_define(operator.mul, types.complex64, lambda x, y, u, v: (x * u - y * v, x * v + y * u))
_define(operator.mul, types.float32, lambda x, y, factor: (x * factor, y * factor))


@_in_loops
def zero(_typing: Any) -> Any:
    """Lanes that are all 0."""
    return _lanes(), lambda *_: _PARTS(None)


@_in_loops
def conjugate(_typing: Any, lanes: Any) -> Any:
    """The complex conjugate."""
    return _computing(lambda x, y: (x, -y), lanes)


@_in_loops
def times_i(_typing: Any, lanes: Any) -> Any:
    """The product with the imaginary unit."""
    return _computing(lambda x, y: (-y, x), lanes)


@_in_loops
def plus_product(_typing: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left × right*."""
    return _computing(lambda s, t, x, y, u, v: (s + x * u + y * v, t + y * u - x * v), total, left, right)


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
        places = _places(context, builder, signature.args, *values, count=2)  # type: ignore[misc]
        return _joined(builder, *(builder.load(place, align=4) for place in places))

    return _lanes(array, index), code


@_in_loops
def store(_typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Set array[index] to the lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, place in enumerate(_places(context, builder, signature.args, values[0], values[1], 2)):
            builder.store(builder.extract_value(values[2], part), place, align=4)

    return types.void(array, index, lanes), code


@_in_loops
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start to bring array[index] into the second level of the cache. A place beyond the array does no harm."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = builder.bitcast(_places(context, builder, signature.args, *values, count=1)[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [place, *map(cgutils.int32_t, (0, 2, 1))])  # to read, of middling locality, and data

    return types.void(array, index), code


@_in_loops
def transpose(_typing: Any, source: Any, start: Any, target: Any, place: Any) -> Any:
    """Copy eight rows from source[start] on to those from target[place] on, with rows and lanes swapped."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sources = _places(context, builder, signature.args[:2], values[0], values[1], 2 * LANES)
        targets = _places(context, builder, signature.args[2:], values[2], values[3], 2 * LANES)
        half = LANES // 2
        zips = [[first + lane // 2 + LANES * (lane % 2) for lane in range(LANES)] for first in (0, half)]
        for part in (0, 1):
            rows = [builder.load(pointer, align=4) for pointer in sources[part::2]]
            # Each perfect shuffle moves one bit of the row's number into that of the lane.
            for _ in range(LANES.bit_length() - 1):
                rows = [_shuffled(builder, rows[n], rows[n + half], places) for n in range(half) for places in zips]
            for row, pointer in zip(rows, targets[part::2], strict=True):
                builder.store(row, pointer, align=4)

    return types.void(source, start, target, place), code


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array of lanes in which no element straddles two lines of the cache."""
    size = math.prod(shape) * 2 * LANES
    memory = np.zeros(size + 2 * LANES, dtype=np.float32)
    skipped = -memory.ctypes.data % (8 * LANES) // 4
    return memory[skipped : skipped + size].reshape(*shape, 2 * LANES)
