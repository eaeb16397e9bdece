"""Finite differences on the k mesh that keep the crystal's symmetry, for any cell.

    ∇f(k) ≈ Σ_b w_b b [4/3 f(k + b) − 1/6 f(k + 2b)]        with        Σ_b w_b b_α b_β = δ_αβ

The b are the steps to the nearest points of the mesh, and α and β are Cartesian axes. The condition on the weights w_b
is that of Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997), and makes Σ_b w_b b f(k + b) a gradient of second
order. Taking 4/3 of that, less 1/3 of the same difference with doubled steps, cancels the error of order b².
"""

from dataclasses import dataclass

import numpy as np

from .cell import wigner_seitz_triangles
from .geometry import Geometry


@dataclass(frozen=True)
class Stencil:
    """∇f(k) = Σ_b weights_b f(k + steps_b), to fourth order, along the axes that have more than one k-point.

    Steps are in crystal coordinates and weights are Cartesian. The second half of the steps doubles the first.
    """

    steps_bc: np.ndarray
    weights_ba: np.ndarray

    @classmethod
    def of(cls, geometry: Geometry) -> "Stencil":
        """The stencil of the fewest shells of neighbours that give a gradient on this mesh."""
        size = np.array(geometry.mesh.size)
        reciprocal = geometry.crystal.reciprocal
        sampled = (reciprocal / size[:, None])[size > 1]
        if not len(sampled):
            return cls(np.zeros((0, 3)), np.zeros((0, 3)))
        axes = np.linalg.svd(sampled)[2]
        within, across = axes[: len(sampled)], axes[len(sampled) :]
        # The faces of the Wigner-Seitz cell name the neighbours, and all of them together always suffice.
        triangles = wigner_seitz_triangles(np.r_[sampled, across * np.linalg.norm(sampled)])
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        vectors = normals * (2 * (normals * triangles[:, 0]).sum(axis=1) / (normals**2).sum(axis=1))[:, None]
        areas = np.linalg.norm(normals, axis=1)
        vectors = vectors[areas > 1e-4 * areas.max()] @ within.T @ within
        steps = np.unique(np.rint(vectors @ np.linalg.inv(reciprocal) * size).astype(int), axis=0) / size
        lengths = np.linalg.norm(steps @ reciprocal, axis=1)
        for longest in np.sort(lengths[lengths > 0]):
            near = steps[(lengths > 0) & (lengths < longest * (1 + 1e-4))]
            vectors = near @ reciprocal
            moments = (vectors[:, :, None] * vectors[:, None]).reshape(-1, 9).T
            weights = np.linalg.lstsq(moments, (within.T @ within).ravel(), rcond=1e-6)[0]
            if np.allclose(moments @ weights, (within.T @ within).ravel(), atol=1e-4):
                break
        second_order = weights[:, None] * vectors
        return cls(np.r_[near, 2 * near], np.r_[second_order * 4 / 3, -second_order / 6])

    @property
    def error_weights_ba(self) -> np.ndarray:
        """The weights of the fourth-order difference minus those of the second-order one, which measure the error."""
        near, far = np.split(self.weights_ba, 2)
        return np.r_[near / 4, far]

    def projector(self, reciprocal: np.ndarray) -> np.ndarray:
        """The 3×3 projector onto the Cartesian directions along which the stencil can differentiate."""
        return self.weights_ba.T @ self.steps_bc @ reciprocal
