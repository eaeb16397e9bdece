"""A small basis that spans the low bands in one cell of a coarse mesh.

The periodic parts u_nk change slowly with k, so those of a mesh point and its neighbours span all in between. This is
the optimal basis of Shirley, Phys. Rev. B 54, 16464, and of Prendergast and Louie, Phys. Rev. B 80, 235126, made
for each cell of the mesh so that it stays small.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.linalg

from ...crystal.cell import reduction
from ...crystal.mesh import Mesh
from ..bands import band_sum_weights
from ..hamiltonian.eigensolver import orthonormal
from ..hamiltonian.kohn_sham import Hamiltonian
from ..wavefunctions import Wavefunctions

# Combinations of the neighbours' states with a smaller squared norm add less than a meV. The value is a judgement,
# whose effect was measured together with that of `interpolated.LARGEST_ERROR`.
WEAKEST_DIRECTION = 1e-4


@dataclass(frozen=True)
class LocalBasis:
    """Orthonormal functions on the plane waves of the point `centre`, and the Hamiltonian between them.

    At k = centre + δ, the kinetic energy is ½|p + δ|² with p = centre + G. So in atomic units, with a Cartesian δ,

        H(k) = (½p² + V) + δ·p + ½δ² + V_nl(k)

    V is the local potential. `fixed_bb` is the matrix of the first term, and `momentum_abb` that of p as [axis, b, b′].
    Only V_nl has to be made anew at each k.
    """

    centre: np.ndarray
    miller_Gc: np.ndarray
    functions_bG: np.ndarray
    fixed_bb: np.ndarray
    momentum_abb: np.ndarray

    @classmethod
    def around(cls, hamiltonian: Hamiltonian, coarse: Wavefunctions, star: int, steps_bc: np.ndarray) -> "LocalBasis":
        """From all loaded states of a star's irreducible point, and of the points that are `steps_bc` away."""
        centre = coarse.mesh.points[coarse.stars.irreducible[star]]
        miller_Gc = hamiltonian.basis(centre)
        rows = []
        for k in centre + steps_bc:
            point = int(coarse.mesh.index(k))
            # Whole degenerate sets, so that the basis has the symmetry of its centre.
            bands = len(band_sum_weights(coarse.energies(point), len(coarse.irreducible_states[0].coefficients_nG) - 3))
            rows.append(coarse.states(point, slice(bands)).on(k, miller_Gc).coefficients_nG)
        functions_bG = orthonormal(orthonormal(np.concatenate(rows), WEAKEST_DIRECTION), 0.1)
        return cls.of_functions(hamiltonian, centre, miller_Gc, functions_bG)

    @classmethod
    def of_functions(
        cls, hamiltonian: Hamiltonian, centre: np.ndarray, miller_Gc: np.ndarray, functions_bG: np.ndarray
    ) -> "LocalBasis":
        """From functions that are orthonormal already."""
        kinetic_G = hamiltonian.kinetic(centre, miller_Gc).astype(np.float32)
        momenta_aG = np.tile(((centre + miller_Gc) @ hamiltonian.crystal.reciprocal).T, hamiltonian.spins)
        bra_bG = functions_bG.conj()
        fixed_bb = bra_bG @ (hamiltonian.apply_local(miller_Gc, functions_bG) + kinetic_G * functions_bG).T
        momentum_abb = np.array([bra_bG @ (p_G.astype(np.float32) * functions_bG).T for p_G in momenta_aG])
        return cls(centre, miller_Gc, functions_bG, fixed_bb, momentum_abb)

    def matrix(self, hamiltonian: Hamiltonian, k: np.ndarray) -> np.ndarray:
        """H(k) between the functions, for a k near the centre."""
        offset = (k - self.centre) @ hamiltonian.crystal.reciprocal
        matrix = self.fixed_bb + np.tensordot(offset.astype(np.float32), self.momentum_abb, axes=1)
        matrix += hamiltonian.non_local(k, self.miller_Gc).between(self.functions_bG)
        # Double precision, since single would split equal levels by a good part of a meV.
        return matrix.astype(complex) + offset @ offset / 2 * np.eye(len(matrix))

    def solve(self, hamiltonian: Hamiltonian, k: np.ndarray, bands: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest energies at a k near the centre, and their states in this basis as [band, function]."""
        energies_n, vectors = scipy.linalg.eigh(self.matrix(hamiltonian, k), subset_by_index=(0, bands - 1))
        return energies_n, vectors.T.astype(np.complex64)


def neighbour_steps(reciprocal: np.ndarray, coarse: Mesh, axes: np.ndarray) -> np.ndarray:
    """No step, and those to the neighbours that share a face of the mesh's Wigner-Seitz cell, along the given axes."""
    basis_bc = np.eye(3)[axes] / coarse.size
    basis_bc = reduction(basis_bc @ reciprocal) @ basis_bc
    steps_bc = np.array(list(product(range(-2, 3), repeat=len(basis_bc)))) @ basis_bc
    vectors = steps_bc @ reciprocal
    distances = ((vectors[:, None] / 2 - vectors) ** 2).sum(axis=2)
    return steps_bc[(distances <= distances.diagonal()[:, None] * (1 + 1e-4)).sum(axis=1) <= 2]
