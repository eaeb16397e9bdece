"""Fourier transforms over a mesh, for eight functions at a time and in place.

    F(R) = Σ_k f(k) exp(−2πi k·R)

Each axis of n = r₁ r₂ … points takes one pass of butterflies for each factor r, as in Gentleman and Sande, AFIPS
Conf. Proc. 29, 563 (1966). That leaves the R in the order of their reversed digits, which a convolution need not undo.
SciPy's FFT works on one function with short vectors, and takes four times as long.
"""

import math
from typing import Any

import numpy as np

from .compiled import compiled, inner
from .lanes import LANES, load, store, times_i, zero

# The lines along the first axis that are transformed together, while they are in the cache. It only affects the speed.
LINES = 32
# For each pass along an axis: its radix r, the roots exp(−2πi jk/r), and the twiddles by offset in the pass's blocks.
Axis = tuple[np.ndarray, np.ndarray, np.ndarray]
# Where some lines along an axis are: the first element, the step along a line, their number, and the step to the next.
Lines = tuple[int, int, int, int]


@inner
def _fold(left: Any, right: Any, twiddles: tuple[complex, complex], before: bool) -> Any:
    """The sum and the difference of two elements of a butterfly."""
    if before:
        left, right = left * twiddles[0], right * twiddles[1]
    return left + right, left - right


@inner
def _unfold(even: Any, odd: Any, twiddles: tuple[complex, complex], after: bool) -> Any:
    """The two results even ± i odd of a butterfly."""
    left, right = even + times_i(odd), even - times_i(odd)
    return (left * twiddles[0], right * twiddles[1]) if after else (left, right)


@inner
def _two(data_x: np.ndarray, lines: Lines, twiddles_r: np.ndarray, before: bool, after: bool) -> None:
    """The butterflies of radix 2 between the first elements of each line, with twiddles `before` or `after` them."""
    first, step, count, apart = lines
    twiddle = twiddles_r[1]
    for place in range(first, first + count * apart, apart):
        a, b = load(data_x, place), load(data_x, place + step)
        if before:
            b = b * twiddle
        store(data_x, place, a + b)
        store(data_x, place + step, (a - b) * twiddle if after else a - b)


@inner
def _three(
    data_x: np.ndarray, lines: Lines, sine: np.float32, twiddles_r: np.ndarray, before: bool, after: bool
) -> None:
    """The same of radix 3, whose root of unity has the imaginary part `sine`."""
    first, step, count, apart = lines
    once, twice = twiddles_r[1], twiddles_r[2]
    for place in range(first, first + count * apart, apart):
        a, b, c = load(data_x, place), load(data_x, place + step), load(data_x, place + 2 * step)
        if before:
            b, c = b * once, c * twice
        even, odd = a + (b + c) * np.float32(-0.5), times_i(b - c) * sine
        store(data_x, place, a + (b + c))
        b, c = even + odd, even - odd
        if after:
            b, c = b * once, c * twice
        store(data_x, place + step, b)
        store(data_x, place + 2 * step, c)


@inner
def _four(
    data_x: np.ndarray, lines: Lines, sine: np.float32, twiddles_r: np.ndarray, before: bool, after: bool
) -> None:
    """The same of radix 4."""
    first, step, count, apart = lines
    once, twice, thrice = twiddles_r[1], twiddles_r[2], twiddles_r[3]
    for place in range(first, first + count * apart, apart):
        a, b = load(data_x, place), load(data_x, place + step)
        c, d = load(data_x, place + 2 * step), load(data_x, place + 3 * step)
        if before:
            b, c, d = b * once, c * twice, d * thrice
        even, odd = a - c, times_i(b - d) * sine
        store(data_x, place, (a + c) + (b + d))
        b, c, d = even + odd, (a + c) - (b + d), even - odd
        if after:
            b, c, d = b * once, c * twice, d * thrice
        store(data_x, place + step, b)
        store(data_x, place + 2 * step, c)
        store(data_x, place + 3 * step, d)


@inner
def _five(
    data_x: np.ndarray, lines: Lines, roots_j: np.ndarray, twiddles_r: np.ndarray, before: bool, after: bool
) -> None:
    """The same of radix 5, as in `_odd` but with all sums in registers."""
    first, step, count, apart = lines
    u, v = roots_j[1], roots_j[2]
    outer, middle = (twiddles_r[1], twiddles_r[4]), (twiddles_r[2], twiddles_r[3])
    for place in range(first, first + count * apart, apart):
        start = load(data_x, place)
        a, x = _fold(load(data_x, place + step), load(data_x, place + 4 * step), outer, before)
        b, y = _fold(load(data_x, place + 2 * step), load(data_x, place + 3 * step), middle, before)
        store(data_x, place, start + a + b)
        left, right = _unfold(start + a * u.real + b * v.real, x * u.imag + y * v.imag, outer, after)
        store(data_x, place + step, left)
        store(data_x, place + 4 * step, right)
        left, right = _unfold(start + a * v.real + b * u.real, x * v.imag - y * u.imag, middle, after)
        store(data_x, place + 2 * step, left)
        store(data_x, place + 3 * step, right)


@inner
def _seven(
    data_x: np.ndarray, lines: Lines, roots_j: np.ndarray, twiddles_r: np.ndarray, before: bool, after: bool
) -> None:
    """The same of radix 7."""
    first, step, count, apart = lines
    u, v, w = roots_j[1], roots_j[2], roots_j[3]
    outer, between = (twiddles_r[1], twiddles_r[6]), (twiddles_r[2], twiddles_r[5])
    middle = twiddles_r[3], twiddles_r[4]
    for place in range(first, first + count * apart, apart):
        start = load(data_x, place)
        a, x = _fold(load(data_x, place + step), load(data_x, place + 6 * step), outer, before)
        b, y = _fold(load(data_x, place + 2 * step), load(data_x, place + 5 * step), between, before)
        c, z = _fold(load(data_x, place + 3 * step), load(data_x, place + 4 * step), middle, before)
        store(data_x, place, start + a + b + c)
        even, odd = start + a * u.real + b * v.real + c * w.real, x * u.imag + y * v.imag + z * w.imag
        left, right = _unfold(even, odd, outer, after)
        store(data_x, place + step, left)
        store(data_x, place + 6 * step, right)
        even, odd = start + a * v.real + b * w.real + c * u.real, x * v.imag - y * w.imag - z * u.imag
        left, right = _unfold(even, odd, between, after)
        store(data_x, place + 2 * step, left)
        store(data_x, place + 5 * step, right)
        even, odd = start + a * w.real + b * u.real + c * v.real, x * w.imag - y * u.imag + z * v.imag
        left, right = _unfold(even, odd, middle, after)
        store(data_x, place + 3 * step, left)
        store(data_x, place + 4 * step, right)


@inner
def _odd(
    data_x: np.ndarray,
    lines: Lines,
    roots_jk: np.ndarray,
    twiddles_r: np.ndarray,
    before: bool,
    after: bool,
    spare_r: np.ndarray,
    radix: int,
) -> None:
    """The same of any odd radix r. The elements j and r − j share their cosines and sines, as do the results."""
    first, step, count, apart = lines
    for place in range(first, first + count * apart, apart):
        start = total = load(data_x, place)
        for j in range(1, radix // 2 + 1):
            left, right = load(data_x, place + j * step), load(data_x, place + (radix - j) * step)
            even, odd = _fold(left, right, (twiddles_r[j], twiddles_r[radix - j]), before)
            store(spare_r, j, even)
            store(spare_r, radix - j, odd)
            total = total + even
        store(data_x, place, total)
        for k in range(1, radix // 2 + 1):
            even, odd = start, zero()
            for j in range(1, radix // 2 + 1):
                even = even + load(spare_r, j) * roots_jk[k, j].real
                odd = odd + load(spare_r, radix - j) * roots_jk[k, j].imag
            left, right = _unfold(even, odd, (twiddles_r[k], twiddles_r[radix - k]), after)
            store(data_x, place + k * step, left)
            store(data_x, place + (radix - k) * step, right)


@inner
def _along(data_x: np.ndarray, lines: Lines, axis: Axis, backward: bool, spare_r: np.ndarray) -> None:
    """Transform some lines. The backward transform is the adjoint, so it takes the passes in the opposite order."""
    first, step, count, apart = lines
    radices_p, roots_pjk, twiddles_por = axis
    size = twiddles_por.shape[1]
    length = 1 if backward else size
    for turn in range(len(radices_p)):
        number = len(radices_p) - 1 - turn if backward else turn
        radix, roots_jk = radices_p[number], roots_pjk[number]
        length = length * radix if backward else length
        part = length // radix
        for offset in range(part):
            # The twiddles of the first offset are all 1.
            twiddles_r, before, after = (
                twiddles_por[number, offset],
                offset > 0 and backward,
                offset > 0 and not backward,
            )
            for block in range(offset, size, length):
                butterflies = first + block * step, part * step, count, apart
                if radix == 2:
                    _two(data_x, butterflies, twiddles_r, before, after)
                elif radix == 3:
                    _three(data_x, butterflies, roots_jk[1, 1].imag, twiddles_r, before, after)
                elif radix == 4:
                    _four(data_x, butterflies, roots_jk[1, 1].imag, twiddles_r, before, after)
                elif radix == 5:
                    _five(data_x, butterflies, roots_jk[1], twiddles_r, before, after)
                elif radix == 7:
                    _seven(data_x, butterflies, roots_jk[1], twiddles_r, before, after)
                else:
                    _odd(data_x, butterflies, roots_jk, twiddles_r, before, after, spare_r, radix)
        length = length if backward else part


@compiled
def _transform(data_x: np.ndarray, axes: tuple[Axis, Axis, Axis], backward: bool) -> None:
    planes, rows, columns = axes[0][2].shape[1], axes[1][2].shape[1], axes[2][2].shape[1]
    spare_r = np.empty((max(planes, rows, columns), 2 * LANES), np.float32)
    one = np.int64(1)  # as a variable, or `_along` would be compiled for each place that it has
    for first in range(0, planes * rows * columns, rows * columns):
        _along(data_x, (first, one, rows, columns), axes[2], backward, spare_r)
        _along(data_x, (first, columns, columns, one), axes[1], backward, spare_r)
    for first in range(0, rows * columns, LINES):
        _along(data_x, (first, rows * columns, min(LINES, rows * columns - first), one), axes[0], backward, spare_r)


class Fourier:
    """The transforms on a mesh of this size. After `forward`, the row `places_R[R]` holds F(R)."""

    def __init__(self, size: tuple[int, ...]) -> None:
        # An axis of one point goes first, which changes no place and gives the others long loops.
        counts = sorted(size, key=lambda count: count > 1)
        self._forward = tuple(map(_axis, counts))
        self._backward = tuple(
            (radices_p, roots.conj(), twiddles.conj()) for radices_p, roots, twiddles in self._forward
        )
        places = [np.arange(radices_p.prod()).reshape(radices_p).T.ravel() for radices_p, _, _ in self._forward]
        self.places_R = np.arange(math.prod(size)).reshape(counts)[np.ix_(*places)].ravel()

    def forward(self, data_x: np.ndarray) -> None:
        """From k to R, on the first rows of an array of lanes."""
        _transform(data_x, self._forward, False)

    def backward(self, data_x: np.ndarray) -> None:
        """From R to k, without the factor 1/N."""
        _transform(data_x, self._backward, True)


def _axis(size: int) -> Axis:
    radices_p = np.array(_factors(size), dtype=np.int64)
    lengths_p = size * radices_p // np.cumprod(radices_p)
    products_ok = np.outer(np.arange(size), np.arange(radices_p.max(initial=1)))
    roots_pjk, twiddles_pok = (
        np.exp(-2j * np.pi * products_ok / each[:, None, None]) for each in (radices_p, lengths_p)
    )
    return radices_p, roots_pjk.astype(np.complex64), twiddles_pok.astype(np.complex64)


def _factors(number: int) -> list[int]:
    """Fours, and then primes."""
    first = next((factor for factor in (4, *range(2, number + 1)) if number % factor == 0), None)
    return [first, *_factors(number // first)] if first else []
