"""A real symmetric matrix kept as one triangle, and its product with a few vectors.

BLAS has no routine that reads each element once for several vectors, and memory traffic limits a large product.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...runtime.compiled import compiled
from ...runtime.lanes import aligned_floats
from ...runtime.team import Team
from ..forms import LARGEST_SQUARE_BYTES, MANY_RUNS

# These only affect the speed, which `benchmarks/speed.py product` measures.
# Rows that `_multiply` takes together. Its loop is written out for this number.
STRIP = 4
# Strips end on whole vector registers, so their loops have no remainder.
ALIGNMENT = 32
# Below this many multiply-adds for each thread, waking it costs more than it saves.
WORK_PER_THREAD = 6_000_000
# Fewer vectors than this go through BLAS one by one.
FEW_RUNS = 5
# A square of this size is taken to fit into the processor's cache.
CACHED_SQUARE_BYTES = 16e6


@compiled
def _multiply(
    packed: np.ndarray, offsets: np.ndarray, strips: np.ndarray, vectors_bi: np.ndarray, out_bi: np.ndarray
) -> None:
    """Set out = (L + Lᵀ) vectors for the given strips of L, reading each element of L once."""
    for b in range(len(out_bi)):
        for i in range(out_bi.shape[1]):
            out_bi[b, i] = 0
    for strip in strips:
        start, row = offsets[strip], STRIP * strip
        length = (offsets[strip + 1] - start) // STRIP
        a0, a1 = packed[start:], packed[start + length :]
        a2, a3 = packed[start + 2 * length :], packed[start + 3 * length :]
        for b in range(len(out_bi)):
            x, y = vectors_bi[b], out_bi[b]
            x0, x1, x2, x3 = x[row], x[row + 1], x[row + 2], x[row + 3]
            y0 = y1 = y2 = y3 = np.float32(0)
            for j in range(length):
                k0, k1, k2, k3, value = a0[j], a1[j], a2[j], a3[j], x[j]
                y0 += k0 * value
                y1 += k1 * value
                y2 += k2 * value
                y3 += k3 * value
                y[j] += k0 * x0 + k1 * x1 + k2 * x2 + k3 * x3
            y[row] += y0
            y[row + 1] += y1
            y[row + 2] += y2
            y[row + 3] += y3


class Triangle:
    """L + Lᵀ, where L is the lower triangle with half the diagonal, packed in strips of rows."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.padded = -(-dimension // ALIGNMENT) * ALIGNMENT
        lengths = (np.arange(self.padded) // ALIGNMENT + 1) * ALIGNMENT
        self._row_offsets = np.r_[0, np.cumsum(lengths)]
        self.offsets = self._row_offsets[::STRIP].copy()
        self.packed = aligned_floats(self.offsets[-1])

    def set_rows(self, first: int, rows: np.ndarray) -> None:
        """Take rows of the matrix, which need only reach the diagonal."""
        for index, row in enumerate(rows, start=first):
            start = self._row_offsets[index]
            self.packed[start : start + index] = row[:index]
            self.packed[start + index] = row[index] / 2

    def suits_blas(self, runs: int) -> bool:
        """Whether the whole square is faster: where the cache holds it, or where arithmetic is the limit."""
        return 4 * self.dimension**2 <= (LARGEST_SQUARE_BYTES if runs >= MANY_RUNS else CACHED_SQUARE_BYTES)

    def bind(self, vectors_ib: np.ndarray, out_ib: np.ndarray, threads: int) -> Callable[[], Any]:
        """A call that sets out = matrix @ vectors. Where it `suits_blas`, the threads are BLAS's."""
        if self.suits_blas(vectors_ib.shape[1]):
            return self._bind_square(vectors_ib, out_ib)
        return self._bind_strips(vectors_ib, out_ib, threads)

    def _bind_square(self, vectors_ib: np.ndarray, out_ib: np.ndarray) -> Callable[[], Any]:
        lower = np.zeros((self.dimension, self.dimension), dtype=np.float32)
        for index, start in enumerate(self._row_offsets[: self.dimension]):
            lower[index, : index + 1] = self.packed[start : start + index + 1]
        square = lower + lower.T
        if vectors_ib.shape[1] >= FEW_RUNS:
            return lambda: np.matmul(square, vectors_ib, out=out_ib)
        # A matrix-matrix product would first copy the matrix.
        return lambda: [np.matmul(square, x, out=y) for x, y in zip(vectors_ib.T, out_ib.T, strict=True)]

    def _bind_strips(self, vectors_ib: np.ndarray, out_ib: np.ndarray, threads: int) -> Callable[[], None]:
        runs = vectors_ib.shape[1]
        threads = int(np.clip(len(self.packed) * (runs + 1) // WORK_PER_THREAD, 1, threads))
        vectors_bi = aligned_floats(runs, self.padded)
        parts_tbi = aligned_floats(threads, runs, self.padded)
        inner = vectors_bi[:, : self.dimension].T
        inner_parts = parts_tbi[..., : self.dimension].transpose(0, 2, 1)
        ends = np.searchsorted(self.offsets, np.linspace(0, self.offsets[-1], threads + 1))
        # Going back and forth meets the strips that are still in the cache first.
        sweeps = [
            [
                partial(
                    _multiply, self.packed, self.offsets, np.arange(*ends[t : t + 2])[::way].copy(), vectors_bi, part
                )
                for t, part in enumerate(parts_tbi)
            ]
            for way in (1, -1)
        ]
        team = Team(threads)

        def multiply() -> None:
            inner[:] = vectors_ib
            sweeps.reverse()
            team.run(lambda thread: sweeps[0][thread]())
            for thread in range(1, threads):
                parts_tbi[0] += parts_tbi[thread]
            out_ib[:] = inner_parts[0]

        return multiply
