"""An orthonormal basis of a sector's symmetric density matrices, in which a dense kernel is smallest.

The operations that leave a k-point in place allow only some combinations of the elements of its block. Each basis
vector is one such combination, repeated over the n points of the orbit and divided by √n. The basis is orthonormal
over the whole mesh, so a symmetric kernel stays symmetric in it.
"""

import numpy as np

from ...model.sector import Sector, chunks
from ...model.sparse import Sparse


def range_bases(projectors_kab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases, padded with zero columns, and their ranks. Pivoted Gram-Schmidt keeps them sparse."""
    ranks = np.rint(np.einsum("kaa->k", projectors_kab)).astype(int)
    bases_kba = np.zeros_like(projectors_kab)
    each = np.arange(len(ranks))
    # The squared lengths of a projector's columns are its diagonal.
    squares_ka = np.einsum("kaa->ka", projectors_kab).copy()
    for column in range(ranks.max()):
        vectors_ka = projectors_kab[each, :, squares_ka.argmax(axis=1)]
        known_kba = bases_kba[:, :column]
        vectors_ka -= ((known_kba @ vectors_ka[:, :, None]).transpose(0, 2, 1) @ known_kba)[:, 0]
        vectors_ka /= np.where(column < ranks, np.linalg.norm(vectors_ka, axis=1), np.inf)[:, None]
        bases_kba[:, column] = vectors_ka
        squares_ka -= vectors_ka**2
    return bases_kba.transpose(0, 2, 1), ranks


class Reduction:
    """Sparse maps between the coordinates in that basis, wedge vectors and full vectors."""

    def __init__(self, sector: Sector) -> None:
        orbits = sector.orbits
        # For each k of the wedge: its first coordinate, and what restricts its block to its coordinates, as [m, n, b].
        self.bases: dict[int, tuple[int, np.ndarray]] = {}
        self.dimension = 0
        expansion, restriction = [], []
        for block in sector.blocks:
            count = block.count
            for part in chunks(np.arange(len(block.points)), count):
                points, rows_ka = block.points[part], block.rows_ka[part]
                bases_kab, ranks = range_bases(sector.little_group_means(points))
                columns_kb = (self.dimension + np.cumsum(ranks) - ranks)[:, None] + np.arange(count**2)
                roots = np.sqrt(orbits.sizes[orbits.star_of[points]])[:, None, None]
                expansion.append(Sparse.entries(rows_ka, columns_kb, bases_kab / roots))
                restriction.append(Sparse.entries(rows_ka, columns_kb, bases_kab * roots))
                for point, first, basis, rank in zip(points, columns_kb[:, 0], bases_kab * roots, ranks, strict=True):
                    self.bases[point] = (first, basis[:, :rank].reshape(count, count, rank).astype(np.float32))
                self.dimension += int(ranks.sum())
        self.expansion = Sparse.joined(expansion, (sector.size, self.dimension))  # to the wedge
        self.restriction = Sparse.joined(restriction, (sector.size, self.dimension)).T  # from the wedge
        self.embedding = sector.unfolding.times(self.expansion)  # to the whole mesh
