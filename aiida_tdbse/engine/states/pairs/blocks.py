"""The pair densities of many states with a few, a block at a time.

With the coefficients c of both sides, and the reciprocal lattice vector S = k_left − k_right − Q, a block holds

    ρ*_mn(Q) = Σ_G c_m(G) c*_n(G + S)

This is a convolution, and so a plain product in real space. Along up to two axes it is done on a real-space grid, and
along the others as a sum. Only a small sphere of Q is wanted, so the transforms are matrix products, which beat an FFT
there. The choice of the axes changes the speed, and the result only by rounding.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, starmap

import numpy as np

from ...crystal.cell import reduction
from ...runtime.memory import BLOCK_BYTES
from ..bloch import BlochStates
from .planes import plane_products

# With this many states at a time, one plane of the grid stays in the processor's cache. It affects only the speed.
GRID_BLOCK = 64
# The box around a sphere of G is larger than in a cubic cell by |a₁||a₂||a₃|/Ω. No reduced basis has more than √2.
LARGEST_SKEW = 1.5
_CHOICES = ((), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2))

Block = tuple[slice, slice, np.ndarray]


def pair_blocks(
    left: BlochStates, right: BlochStates, wavevectors_Qc: np.ndarray, grid_axes: tuple[int, ...] | None = None
) -> Iterator[Block]:
    """Slices of the left and the right states, with ⟨right n|exp(−iQ·r)|left m⟩ as [Q, n, m].

    Q = k_left − k_right + G. Without `grid_axes`, the cheapest are taken.
    """
    if len(left.coefficients_nG) < len(right.coefficients_nG):
        # Shifting a state costs more than anything else, so that falls to the side with fewer.
        for rights, lefts, rho_Qmn in pair_blocks(right, left, -wavevectors_Qc, grid_axes):
            yield lefts, rights, np.conjugate(rho_Qmn.swapaxes(1, 2), order="C")
        return
    vectors = [left.miller_Gc, right.miller_Gc, np.rint(left.k - right.k - wavevectors_Qc).astype(np.int64)]
    left_box, right_box, shifts = map(_Box, _in_compact_axes(vectors))
    many, few = len(left.coefficients_nG), len(right.coefficients_nG)
    # The smallest grid on which no difference of wavevectors but zero looks like zero.
    reach = np.maximum(left_box.high + shifts.high - right_box.low, right_box.high - left_box.low - shifts.low)
    grid = tuple((np.maximum(reach, 0) + 1).tolist())
    if grid_axes is None:
        grid_axes = _cheapest_axes(left_box.outline, shifts.outline, grid, left.spins, many, few)
    convolution = _Convolution(left_box, right_box, shifts, grid, grid_axes)
    for rights in _slices(few, BLOCK_BYTES / (8 * left.spins * convolution.shifted_size)):
        shifted = convolution.shifted(right.components_nsG[rights])
        most = BLOCK_BYTES / (8 * len(wavevectors_Qc) * (rights.stop - rights.start))
        for lefts in _from_the_end(many, GRID_BLOCK) if grid_axes and most >= GRID_BLOCK else _slices(many, most):
            yield lefts, rights, convolution(shifted, left.components_nsG[lefts])


def _in_compact_axes(vectors: list[np.ndarray]) -> list[np.ndarray]:
    """The Miller indices in a basis whose boxes are small. Those of a skewed cell, such as anatase's, are mostly empty.

    An index is G·a/2π, so over the sphere of the first vectors their covariance is the metric a·a′, up to a factor.
    """
    centred_Gc = vectors[0] - np.ones(len(vectors[0])) @ vectors[0] / len(vectors[0])
    metric_cc = centred_Gc.T @ centred_Gc + np.eye(3)
    if metric_cc.diagonal().prod() < LARGEST_SKEW**2 * np.linalg.det(metric_cc):
        return vectors
    change_cc = reduction(np.linalg.cholesky(metric_cc)).T
    return [each_Gc @ change_cc for each_Gc in vectors]


def _slices(count: int, most: float) -> list[slice]:
    parts = math.ceil(count / max(1, int(most)))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


def _from_the_end(count: int, length: int) -> list[slice]:
    """The high bands come last, and these blocks cut none of their slices. The first block takes a short rest too."""
    return list(starmap(slice, pairwise([0, *range(count - length, length // 4, -length)[::-1], count])))


class _Box:
    """Integer vectors, and the box around them."""

    def __init__(self, vectors_Gc: np.ndarray) -> None:
        self.vectors_cG = np.ascontiguousarray(vectors_Gc.T)
        self.low, self.high = self.vectors_cG.min(axis=1), self.vectors_cG.max(axis=1)
        self.size = self.high - self.low + 1
        self.outline = (len(vectors_Gc), *self.size.tolist())

    def along(self, axes: tuple[int, ...]) -> list[np.ndarray | int]:
        """Each vector's place in the box along two grid axes, of which the first ones may be absent."""
        return [0] * (2 - len(axes)) + [self.vectors_cG[axis] - self.low[axis] for axis in axes]

    def shape(self, axes: tuple[int, ...]) -> tuple[int, ...]:
        """The box along the same two axes."""
        return (1,) * (2 - len(axes)) + tuple(int(self.size[axis]) for axis in axes)


@lru_cache(1024)
def _cheapest_axes(
    left: tuple[int, ...], shifts: tuple[int, ...], grid: tuple[int, ...], spins: int, many: int, few: int
) -> tuple[int, ...]:
    def cost(axes: tuple[int, ...]) -> float:
        """In complex multiplications of a large matrix product; the other weights are measured against that."""
        points = math.prod(grid[axis] for axis in axes)
        terms, wanted = (_projected_count(outline, axes) for outline in (left, shifts))
        gathered = points * terms * wanted * spins
        if not axes:
            return gathered * few * (many + 12 + 40 / few)
        inner, outer = axes[-1], axes[0]
        forward, back = (
            points * each[1 + inner] + (len(axes) - 1) * grid[outer] * each[1 + outer] * each[1 + inner]
            for each in (left, shifts)
        )
        passes = math.ceil(8 * gathered * few / BLOCK_BYTES)
        transform = spins * (1.3 * forward * terms + 40 * left[0])
        product = points * wanted * (spins * terms + 8) + 1.3 * back * wanted + 10 * shifts[0]
        return 1e6 + many * (few * product + passes * transform) + few * (2 * transform + 15 * gathered)

    return min(_CHOICES, key=cost)


def _projected_count(outline: tuple[int, ...], axes: tuple[int, ...]) -> float:
    """About how many of the vectors in an ellipsoid differ along the other axes."""
    count, *size = outline
    if len(axes) == 1:
        return min(1.5 * count / size[axes[0]], math.prod(size) / size[axes[0]])
    return math.prod(size) / (size[axes[0]] * size[axes[1]]) if axes else count


@lru_cache(1024)
def _waves(points: int, low: int, count: int, sign: int) -> np.ndarray:
    """exp(±2πi g x / points) as [x, g]."""
    angles = 2 * np.pi / points * np.outer(np.arange(points), np.arange(low, low + count))
    return np.exp(1j * sign * angles).astype(np.complex64)


class _Convolution:
    """Σ_G left(G) right*(G + shift). Arrays start with an outer and an inner grid axis, which may have one point."""

    def __init__(self, left: _Box, right: _Box, shifts: _Box, grid: tuple[int, ...], axes: tuple[int, ...]) -> None:
        self.left = left
        self.right = right
        self.shifts = shifts
        self.grid = grid
        self.axes = axes
        # The other axes make one flat index, in a box that holds every sum of a left vector and a shift.
        others = [axis for axis in range(3) if axis not in axes]
        low = np.minimum(right.low, left.low + shifts.low)
        size = np.maximum(right.high, left.high + shifts.high) - low + 1
        strides = np.zeros(3, dtype=np.int64)
        strides[others] = np.cumprod(np.r_[1, size[others[:0:-1]]])[::-1]
        self._flat_size = int(size[others].prod())
        self._flat_G = strides @ right.vectors_cG - strides @ low
        left_K = strides @ left.vectors_cG
        shifts_S = strides @ shifts.vectors_cG
        if axes:
            left_K, self._term_G = _distinct(left_K)
            shifts_S, self._shift_Q = _distinct(shifts_S)
        self._sums_SK = np.add.outer(shifts_S - strides @ low, left_K)
        self.points = math.prod(grid[axis] for axis in axes)
        self.shifted_size = self.points * self._sums_SK.size

    def shifted(self, right_nsG: np.ndarray) -> np.ndarray:
        """The right states' conjugates as [outer, inner, spin and term, shift and n]."""
        count, spins, _ = right_nsG.shape
        box = np.zeros((*self.right.shape(self.axes), spins, self._flat_size, count), dtype=np.complex64)
        box[(*self.right.along(self.axes), slice(None), self._flat_G)] = right_nsG.conj().transpose(2, 1, 0)
        on_grid = self._outer_transform(box, self.right, -1)
        if self.axes:
            on_grid = self._matrix(self.right, -1, -1) @ on_grid
        gathered = on_grid.reshape(*on_grid.shape[:2], *box.shape[2:]).take(self._sums_SK.T, axis=3, mode="clip")
        return gathered.reshape(*on_grid.shape[:2], spins * self._sums_SK.shape[1], -1)

    def __call__(self, shifted: np.ndarray, left_msG: np.ndarray) -> np.ndarray:
        """The convolution as [Q, n, m]."""
        count, spins, _ = left_msG.shape
        wanted, terms = self._sums_SK.shape
        if not self.axes:
            return (shifted[0, 0].T @ left_msG.reshape(count, -1).T).reshape(wanted, -1, count)
        box = np.zeros((*self.left.shape(self.axes), spins, terms, count), dtype=np.complex64)
        box[(*self.left.along(self.axes), slice(None), self._term_G)] = left_msG.transpose(2, 1, 0)
        forward = self._matrix(self.left, -1, 1)
        back = self._matrix(self.shifts, -1, 1).T / np.float32(self.points)
        planes = np.empty((len(shifted), len(back), shifted.shape[-1] * count), dtype=np.complex64)
        plane_products(forward, self._outer_transform(box, self.left, 1), shifted, back, planes)
        if len(self.axes) == 2:
            planes = self._matrix(self.shifts, 0, 1).T @ planes.reshape(len(planes), -1)
        planes = planes.reshape(*self.shifts.shape(self.axes), wanted, -1, count)
        return planes[(*self.shifts.along(self.axes), self._shift_Q)]

    def _matrix(self, box: _Box, which: int, sign: int) -> np.ndarray:
        axis = self.axes[which]
        return _waves(self.grid[axis], int(box.low[axis]), int(box.size[axis]), sign)

    def _outer_transform(self, values: np.ndarray, box: _Box, sign: int) -> np.ndarray:
        flat = values.reshape(len(values), -1)
        flat = self._matrix(box, 0, sign) @ flat if len(self.axes) == 2 else flat
        return flat.reshape(len(flat), values.shape[1], -1)


def _distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with its inverse, without sorting."""
    low = indices.min()
    present = np.bincount(indices - low) > 0
    return np.flatnonzero(present) + low, (np.cumsum(present) - 1)[indices - low]
