"""The unit cell and the shapes of its lattices."""

from dataclasses import dataclass
from itertools import permutations, product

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
    """The shortest vectors that span the same lattice."""
    return reduction(lattice) @ lattice


def reduction(lattice: np.ndarray) -> np.ndarray:
    """The whole numbers that make the shortest basis from the rows of `lattice`. A short one stays as it is.

    Each vector loses multiples of another, or the sum or difference of the other two, until none gets shorter. In up to
    three dimensions that is Minkowski's reduction: Semaev, Lect. Notes Comput. Sci. 2146, 181 (2001).
    """
    multiples = np.eye(len(lattice), dtype=int)
    while True:
        before = multiples.copy()
        for i, j in permutations(range(len(lattice)), 2):
            own, other = multiples[[i, j]] @ lattice
            projection = own @ other / (other @ other)
            if abs(projection) > 0.5 + 1e-6:
                multiples[i] -= round(projection) * multiples[j]
        if len(lattice) == 3:
            longest = np.linalg.norm(multiples @ lattice, axis=1).argmax()
            others = np.array([[0, 0], *product((1, -1), repeat=2)]) @ np.delete(multiples, longest, axis=0)
            lengths = np.linalg.norm((multiples[longest] + others) @ lattice, axis=1)
            if lengths.min() < lengths[0] * (1 - 1e-6):
                multiples[longest] += others[lengths.argmin()]
        if (multiples == before).all():
            return multiples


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
