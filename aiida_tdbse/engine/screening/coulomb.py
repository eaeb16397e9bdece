"""The bare Coulomb interaction of a bulk crystal, and its averages over one cell of the q mesh.

v(Q) = 4π/Q² in atomic units, with Q = q+G. A sum over the mesh stands for an integral over q, which is finite although
v diverges at Q = 0. So where v changes fast, a point takes the mean over the Wigner-Seitz cell of the mesh around it:

    v̄(Q) = (1/V) ∫_cell d³x 4π/|Q + x|²

V is the volume of that cell. docs/conventions.md says where v̄ takes the place of v.
"""

import numpy as np

from ..crystal.cell import Crystal, wigner_seitz_triangles
from ..crystal.mesh import Mesh


def inverse_square_integral(triangles: np.ndarray) -> float:
    """∫d³x/x² over a polyhedron, whose surface is given as [triangle, corner, axis], anticlockwise from outside.

    Gauss's theorem, with ∇·(x/x²) = 1/x², and the same step inside each face leave smooth integrals along the edges:

        ∫d³x/x² = Σ_faces (h/2) ∮ n·(s × ds) ln(1 + s²/h²) / s²

    n is the outward normal of a face, h = n·x its height over the origin, and s = x − hn the position in its plane.
    """
    # The integrand is smooth, so Gauss's rule converges exponentially; 32 nodes are generous.
    nodes, weights = np.polynomial.legendre.leggauss(32)
    edges = np.roll(triangles, -1, axis=1) - triangles
    normals = np.cross(edges[:, 0], edges[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.einsum("tc,tc->t", triangles[:, 0], normals)
    in_plane = triangles - (heights[:, None] * normals)[:, None]
    swept = np.einsum("tec,tc->te", np.cross(in_plane, edges), normals)
    along = in_plane[:, :, None] + edges[:, :, None] * ((nodes[:, None] + 1) / 2)
    squares = np.maximum((along**2).sum(axis=-1), 1e-60)
    radial = np.log1p(squares / np.maximum(heights**2, 1e-60)[:, None, None]) / squares
    return float(np.einsum("t,te,ten,n->", heights, swept, radial, weights) / 4)


class Coulomb:
    """v = 4π/Q² and its averages over the cells of `mesh`, for Q in crystal coordinates."""

    def __init__(self, crystal: Crystal, mesh: Mesh) -> None:
        self.reciprocal = crystal.reciprocal
        lattice = self.reciprocal / np.array(mesh.size)[:, None]
        self._triangles = wigner_seitz_triangles(lattice)
        self._cell_volume = abs(np.linalg.det(lattice))

    def __call__(self, wavevectors_Qc: np.ndarray) -> np.ndarray:
        """v at each Q, none of which may be zero."""
        return 4 * np.pi / ((wavevectors_Qc @ self.reciprocal) ** 2).sum(axis=-1)

    def averaged(self, sphere_Qc: np.ndarray) -> np.ndarray:
        """v̄ on a sphere: averaged over the mesh cell for G = 0. At the zone boundary several Q are that G = 0."""
        vectors = sphere_Qc @ self.reciprocal
        squares = (vectors**2).sum(axis=1)
        values = 4 * np.pi / np.maximum(squares, 1e-30)
        for shortest in np.flatnonzero(squares <= squares.min() * (1 + 2e-5) + 1e-20):
            values[shortest] = self._cell_average(self._triangles + vectors[shortest])
        return values

    def averaged_head(self, epsilon: np.ndarray) -> float:
        """4π/(q·ε·q) averaged over the cell around q = 0, for a Cartesian tensor ε.

        With x = √ε q, this is the integral of 4π/x² over a stretched cell, divided by √det ε.
        """
        eigenvalues, axes = np.linalg.eigh(epsilon)
        stretched = self._triangles @ (axes * np.sqrt(eigenvalues)) @ axes.T
        return self._cell_average(stretched) / np.sqrt(eigenvalues.prod())

    def _cell_average(self, triangles: np.ndarray) -> float:
        """The integral of 4π/x² over a polyhedron, divided by the volume of the mesh's cell."""
        return 4 * np.pi * inverse_square_integral(triangles) / self._cell_volume
