"""The density matrices that keep the symmetry which a field leaves.

A vector has three forms. *Full*: every k, as in the kernel's layout. *Wedge*: one k per orbit, for the commutator.
*Reduced*: coordinates in an orthonormal basis of the symmetric matrices, for the kernel.
"""

from dataclasses import dataclass

import numpy as np

from ..crystal.mesh import Stars
from .file import Kernel
from .sparse import Sparse


def range_bases(projectors_kab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases, padded with zero columns, and their ranks. Pivoted Gram-Schmidt keeps them sparse."""
    ranks = np.rint(np.einsum("kaa->k", projectors_kab)).astype(int)
    remainder, bases, each = projectors_kab.copy(), np.zeros_like(projectors_kab), np.arange(len(ranks))
    for column in range(ranks.max()):
        squares = np.einsum("kab,kab->kb", remainder, remainder)
        pivots = squares.argmax(axis=1)
        vectors = remainder[each, :, pivots] / np.sqrt(np.where(column < ranks, squares[each, pivots], np.inf))[:, None]
        bases[:, :, column] = vectors
        remainder -= vectors[:, :, None] * (vectors[:, None] @ remainder)
    return bases, ranks


@dataclass(frozen=True)
class Blocks:
    """The wedge's k-points of one block size. They lie as [m, n, k] in a wedge vector, so loops over k vectorise."""

    count: int
    points: np.ndarray
    rows: slice

    def of(self, wedge: np.ndarray) -> np.ndarray:
        return wedge[self.rows].reshape(self.count, self.count, -1)


class Sector:
    """Arrays named `…_w` run over the rows of a wedge vector."""

    def __init__(self, kernel: Kernel, operations: tuple[int, ...]) -> None:
        self.kernel, self.operations = kernel, np.array(operations)
        layout, stars = kernel.layout, kernel.geometry.stars
        self.orbits = orbits = Stars(stars.images[self.operations])
        self.blocks: list[Blocks] = []
        # For each k of the wedge: its first reduced coordinate, and what restricts its block to them, as [m, n, b].
        self.bases: dict[int, tuple[int, np.ndarray]] = {}
        self.size = self.dimension = 0
        embedding, expansion, restriction, labels = [], [], [], []
        for points in layout.by_size(orbits.irreducible):
            count = int(layout.counts[points[0]])
            block = Blocks(count, points, slice(self.size, self.size + count**2 * len(points)))
            rows_ka = np.arange(block.rows.start, block.rows.stop).reshape(-1, len(points)).T
            bases_kab, ranks = range_bases(self._projectors(points))
            columns_kb = (self.dimension + np.cumsum(ranks) - ranks)[:, None] + np.arange(count**2)
            roots = np.sqrt(orbits.sizes[orbits.star_of[points]])[:, None, None]
            expansion.append((rows_ka, columns_kb, bases_kab / roots))
            restriction.append((rows_ka, columns_kb, bases_kab * roots))
            for point, first, basis, rank in zip(points, columns_kb[:, 0], bases_kab * roots, ranks, strict=True):
                self.bases[point] = (first, basis[:, :rank].reshape(count, count, rank))
            members = np.flatnonzero(layout.counts == count)
            parents = np.searchsorted(points, orbits.irreducible[orbits.star_of[members]])
            unfolding = kernel.transformation(self.operations[orbits.operation_of[members]], points[parents])
            embedding.append((layout.entries(members), columns_kb[parents], unfolding @ (bases_kab / roots)[parents]))
            m, n, k = np.indices((count, count, len(points))).reshape(3, -1)
            labels.append(np.stack([m, n, points[k], self.size + (n * count + m) * len(points) + k]))
            self.blocks.append(block)
            self.size, self.dimension = block.rows.stop, self.dimension + int(ranks.sum())

        self.embedding = Sparse.from_blocks(embedding, (layout.dimension, self.dimension))  # reduced → full
        self.expansion = Sparse.from_blocks(expansion, (self.size, self.dimension))  # reduced → wedge
        self.restriction = Sparse.from_blocks(restriction, (self.size, self.dimension)).T  # wedge → reduced
        m, n, self.point_w, self.transposed_w = np.concatenate(labels, axis=1)
        self.star_w = stars.star_of[self.point_w]
        self.entry_w = layout.offsets[self.point_w] + m * layout.counts[self.point_w] + n
        first_w = np.array([bands.start for bands in layout.bands])[self.star_w]
        self.row_band_w, self.column_band_w = first_w + m, first_w + n
        self.weight_w = orbits.sizes[orbits.star_of[self.point_w]] / len(kernel.geometry.mesh)
        self.diagonal_w = m == n
        valence_bands = kernel.window.valence_bands
        self.ground_w = (self.diagonal_w & (self.row_band_w < valence_bands)).astype(float)
        self.across_gap_w = (self.row_band_w < valence_bands) != (self.column_band_w < valence_bands)

    def _projectors(self, points: np.ndarray) -> np.ndarray:
        """The mean of each point's little group."""
        fixed_gk = self.orbits.images[:, points] == points
        operations, which = np.nonzero(fixed_gk)
        blocks = self.kernel.transformation(self.operations[operations], points[which])
        projectors = np.zeros((len(points), *blocks.shape[1:]))
        for operation in range(len(fixed_gk)):
            projectors[fixed_gk[operation]] += blocks[operations == operation]
        return projectors / fixed_gk.sum(axis=0)[:, None, None]

    def differences(self, values_kn: np.ndarray) -> np.ndarray:
        """values_m − values_n as a wedge vector, for values by star and band."""
        return values_kn[self.star_w, self.row_band_w] - values_kn[self.star_w, self.column_band_w]

    def functional(self, full: np.ndarray) -> np.ndarray:
        """Wedge vectors whose product with a symmetric δρ is Σ_k Tr(A δρ), for operators A in full form."""
        return self.restriction.T @ (self.embedding.T @ full)
