"""The two-dimensional q mesh of a layer: averages over its cell, and interpolation between its points."""

from itertools import product

import numpy as np

from .cell import Crystal, reduced_basis
from .mesh import Mesh


class PlaneMesh:
    """The mesh in the plane of a layer, whose normal is the lattice vector `axis`.

    A layer's W changes steeply near q = 0, so it is averaged over the Wigner-Seitz cell around a point of the mesh:
    see "Isolated layers" in docs/conventions.md. The cell and the triangles between the points follow from the
    lattice's shape alone, so they have every symmetry that the mesh has.
    """

    def __init__(self, crystal: Crystal, mesh: Mesh, axis: int) -> None:
        self._reciprocal = crystal.reciprocal
        self._size = np.array(mesh.size)
        first, second = reduced_basis(np.delete(self._reciprocal / self._size[:, None], axis, axis=0))
        second = -second if first @ second > 0 else second
        self._to_steps = np.linalg.pinv([first, second])
        self._basis = np.rint([first, second] @ np.linalg.inv(self._reciprocal) * self._size) / self._size
        self._rectangular = abs(first @ second) < 1e-5 * np.linalg.norm(first) * np.linalg.norm(second)
        # These six neighbours bound the Wigner-Seitz cell. In a rectangle, two pairs of its corners coincide.
        ring = np.array([first, first + second, second, -first, -first - second, -second])
        pairs = np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)
        corners = np.einsum("pcn,pn->pc", np.linalg.pinv(pairs), (pairs**2).sum(axis=2) / 2)
        self._corners = corners[[1, 2, 4, 5]] if self._rectangular else corners
        self.cell_radius = float(np.linalg.norm(corners, axis=1).max())

    def quadrature(self, radial: int, tangential: int) -> tuple[np.ndarray, np.ndarray]:
        """Offsets in crystal coordinates, and weights, that average over the Wigner-Seitz cell.

        The cell is cut into triangles that meet at its centre. In each, q = r (corner + t edge) with r and t in [0, 1],
        which take `radial` and `tangential` Gauss-Legendre points. The Jacobian grows as r, and cancels a 1/q.
        """
        radii_r, weights_r = _gauss(radial)
        fractions_t, weights_t = _gauss(tangential)
        edges_ec = np.roll(self._corners, 1, axis=0) - self._corners
        areas_e = np.linalg.norm(np.cross(self._corners, edges_ec), axis=1)
        rim_etc = self._corners[:, None] + fractions_t[:, None] * edges_ec[:, None]
        offsets_pc = np.multiply.outer(radii_r, rim_etc).reshape(-1, 3) @ self._to_steps @ self._basis
        weights_p = np.einsum("r,e,t->ret", radii_r * weights_r, areas_e, weights_t).ravel()
        return offsets_pc, weights_p / weights_p.sum()

    def neighbours(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the Delaunay triangle around q, in crystal coordinates, and their linear weights."""
        position = q @ self._reciprocal @ self._to_steps
        steps_p2 = np.floor(position) + np.array(list(product((0, 1), repeat=2)))
        u, v = (position - steps_p2).T
        # A rectangle has no shorter diagonal, so both count.
        diagonals = [u - v, u + v] if self._rectangular else [u - v]
        weights_p = np.mean([np.maximum(1 - abs(np.array([u, v, d])).max(axis=0), 0) for d in diagonals], axis=0)
        kept = weights_p > 1e-9
        return steps_p2[kept] @ self._basis, weights_p[kept]


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
