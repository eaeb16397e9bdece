"""Fourier transforms over a mesh of k, for eight functions at a time and in place.

    F(R) = Σ_k f(k) exp(−2πi k·R)

Each axis of n = r₁ r₂ … points takes one pass of butterflies for each prime factor r, as in Gentleman and Sande, AFIPS
Conf. Proc. 29, 563 (1966). That leaves the R in the order of their reversed digits, which a convolution need not undo.
SciPy's FFT works on one function with short vectors, and takes four times as long.
"""

import math

import numpy as np

from ...runtime.compiled import compiled, inner
from ...runtime.lanes import LANES, load, store, times_i, zero

# The lines along the first axis that are transformed together, while they are in the cache. It only affects the speed.
LINES = 32
# The prime factors of an axis, and its n roots of unity exp(−2πi t/n).
Axis = tuple[np.ndarray, np.ndarray]
# Where some lines along an axis are: the first element, the step along a line, their number, and the step to the next.
Lines = tuple[int, int, int, int]


@inner
def _two(data_x: np.ndarray, lines: Lines, twiddle: np.complex64, backward: bool) -> None:
    """The butterflies of radix 2 between the first two elements of each line."""
    first, step, count, apart = lines
    for place in range(first, first + count * apart, apart):
        left, right = load(data_x, place), load(data_x, place + step)
        if backward:
            right = right * twiddle
            store(data_x, place + step, left - right)
        else:
            store(data_x, place + step, (left - right) * twiddle)
        store(data_x, place, left + right)


@inner
def _odd(
    data_x: np.ndarray, lines: Lines, roots_jk: np.ndarray, twiddles_r: np.ndarray, backward: bool, spare_r: np.ndarray
) -> None:
    """The butterflies of an odd radix r. The elements j and r − j share their cosines and sines, as do the results."""
    first, step, count, apart = lines
    radix = len(twiddles_r)
    for place in range(first, first + count * apart, apart):
        start = total = load(data_x, place)
        for j in range(1, radix // 2 + 1):
            left, right = load(data_x, place + j * step), load(data_x, place + (radix - j) * step)
            if backward:
                left, right = left * twiddles_r[j], right * twiddles_r[radix - j]
            store(spare_r, j, left + right)
            store(spare_r, radix - j, left - right)
            total = total + (left + right)
        store(data_x, place, total)
        for k in range(1, radix // 2 + 1):
            even, odd = start, zero()
            for j in range(1, radix // 2 + 1):
                even = even + load(spare_r, j) * roots_jk[k, j].real
                odd = odd + load(spare_r, radix - j) * roots_jk[k, j].imag
            left, right = even + times_i(odd), even - times_i(odd)
            if not backward:
                left, right = left * twiddles_r[k], right * twiddles_r[radix - k]
            store(data_x, place + k * step, left)
            store(data_x, place + (radix - k) * step, right)


@inner
def _along(data_x: np.ndarray, lines: Lines, axis: Axis, backward: bool, spare_r: np.ndarray) -> None:
    """Transform some lines. The backward transform is the adjoint, so it takes the passes in the opposite order."""
    first, step, count, apart = lines
    radices_p, roots_t = axis
    size = len(roots_t)
    length = 1 if backward else size
    for number in range(len(radices_p)):
        radix = radices_p[len(radices_p) - 1 - number if backward else number]
        length = length * radix if backward else length
        part = length // radix
        roots_jk, twiddles_r = np.empty((radix, radix), np.complex64), np.empty(radix, np.complex64)
        for j in range(radix):
            for k in range(radix):
                roots_jk[j, k] = roots_t[j * k % radix * (size // radix)]
        for offset in range(part):
            for k in range(radix):
                twiddles_r[k] = roots_t[offset * k * (size // length)]
            for block in range(offset, size, length):
                butterflies = first + block * step, part * step, count, apart
                if radix == 2:
                    _two(data_x, butterflies, twiddles_r[1], backward)
                else:
                    _odd(data_x, butterflies, roots_jk, twiddles_r, backward, spare_r)
        length = length if backward else part


@compiled
def _transform(data_x: np.ndarray, axes: tuple[Axis, Axis, Axis], backward: bool) -> None:
    planes, rows, columns = len(axes[0][1]), len(axes[1][1]), len(axes[2][1])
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
        radices = [np.array(_prime_factors(count), dtype=np.int64) for count in counts]
        roots = [np.exp(-2j * np.pi * np.arange(count) / count).astype(np.complex64) for count in counts]
        self._forward = tuple(zip(radices, roots, strict=True))
        self._backward = tuple((own, roots_t.conj()) for own, roots_t in self._forward)
        places = [np.arange(own.prod()).reshape(own).T.ravel() for own in radices]
        self.places_R = np.arange(math.prod(size)).reshape(counts)[np.ix_(*places)].ravel()

    def forward(self, data_x: np.ndarray) -> None:
        """From k to R, on the first rows of an array of lanes."""
        _transform(data_x, self._forward, False)

    def backward(self, data_x: np.ndarray) -> None:
        """From R to k, without the factor 1/N."""
        _transform(data_x, self._backward, True)


def _prime_factors(number: int) -> list[int]:
    smallest = next((factor for factor in range(2, number + 1) if number % factor == 0), None)
    return [smallest, *_prime_factors(number // smallest)] if smallest else []
