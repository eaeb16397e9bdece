"""The unit cell and the shapes of its lattices."""

from dataclasses import dataclass
from itertools import product

import numpy as np


@dataclass(frozen=True)
class Crystal:
    """A cell and its atoms.

    The rows of `cell` are the lattice vectors a_i, in bohr. `positions` is [atom, axis] in crystal coordinates, so the
    Cartesian positions are positions @ cell. The reciprocal vectors b_j follow from a_i·b_j = 2π δ_ij.
    """

    cell: np.ndarray
    positions: np.ndarray
    species: tuple[str, ...]

    @property
    def volume(self) -> float:
        """The volume of one cell, in bohr³."""
        return float(abs(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> np.ndarray:
        """Reciprocal lattice vectors as rows, with their 2π."""
        return 2 * np.pi * np.linalg.inv(self.cell).T


def reduced_basis(lattice: np.ndarray) -> np.ndarray:
    """Short, nearly orthogonal vectors of the same lattice.

    Whole multiples of one vector are taken from another until |a_i·a_j| ≤ |a_j|²/2 holds for every pair.
    """
    basis, improved = lattice.copy(), True
    while improved:
        improved = False
        for i, j in product(range(len(basis)), repeat=2):
            projection = basis[i] @ basis[j] / (basis[j] @ basis[j])
            if i != j and abs(projection) > 0.5 + 1e-6:
                basis[i] -= np.rint(projection) * basis[j]
                improved = True
    return basis


def wigner_seitz_triangles(lattice: np.ndarray) -> np.ndarray:
    """The surface of the Wigner-Seitz cell as [triangle, corner, axis], anticlockwise seen from outside.

    The cell holds the points x with x·R ≤ |R|²/2 for every lattice vector R.
    """
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    neighbours = np.array([step for step in product(range(-2, 3), repeat=3) if any(step)]) @ reduced_basis(lattice)
    planes = np.c_[neighbours, -(neighbours**2).sum(axis=1) / 2]
    corners = HalfspaceIntersection(planes, np.zeros(3)).intersections
    triangles = corners[ConvexHull(corners).simplices]
    volumes = np.linalg.det(triangles)
    triangles[volumes < 0] = triangles[volumes < 0, ::-1]
    return triangles[abs(volumes) > 1e-9 * abs(volumes).sum()]
