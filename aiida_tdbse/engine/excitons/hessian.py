"""The equation of motion, linearised about the ground state: the Bethe-Salpeter equation with its coupling block.

To first order in the field E, only the elements of δρ across the gap change. Their real form x obeys

    dx/dt = J (H x + E·r)        H = |E_c − E_v| + K

r are the dipoles and K is the kernel. H is the Hessian: the second derivative of the energy in x. J takes a Hamiltonian
h to −i [h, ρ₀] for the ground state ρ₀, and J² = −1. Without a field, d²x/dt² = −G H x with G = JᵀHJ. So the squared
exciton energies are the eigenvalues of HG, which is symmetric in the product xᵀG y. The susceptibility is

    χ(ω) = (s/NΩ) rᵀ G (HG − ω²)⁻¹ r

for s electrons in a state and a supercell of the volume NΩ. Sec. II C of Attaccalite, Grüning and Marini,
Phys. Rev. B 84, 245110 (2011), shows that this limit is the usual Bethe-Salpeter equation.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import UnstableGroundState
from ..terms.base import Term, Workspace, total_dipoles, total_exponent

UNSTABLE = (
    "an exciton is bound by more than the gap, so its energy is imaginary. "
    "Check the quasiparticle gap (a scissor that is too small?) and use a finer mesh."
)


class Hessian:
    """Applies H, J and G of a list of terms to vectors [x, column], of which `width` go through the terms at a time.

    A vector holds the rows x of a wedge vector that cross the gap. Each is multiplied by the root of the size of its
    orbit, so that the plain product of two vectors is the sum over all k. K is never stored: it is whatever the terms
    add to the Hamiltonian.
    """

    def __init__(self, terms: Sequence[Term], width: int = 1) -> None:
        sector = terms[0].sector
        self.sector = sector
        self.rows_x = np.flatnonzero(sector.across_gap_w)
        self.size = len(self.rows_x)
        points = len(sector.model.geometry.mesh)
        self.roots_x = np.sqrt(points * sector.weight_w[self.rows_x])[:, None]
        frequencies_x = total_exponent(terms).imag[self.rows_x, None]
        self.gaps_x = abs(frequencies_x)
        self.signs_x = -np.sign(frequencies_x).astype(np.float32)
        self._transposed_x = np.searchsorted(self.rows_x, sector.transposed_w[self.rows_x])
        self._symmetrizer = sector.symmetrizer.within(self.rows_x)
        # The dipoles as three vectors, and what turns their squared amplitudes into strengths per cell.
        self.dipoles = self.project(self.roots_x * (sector.invariant @ total_dipoles(terms)).T[self.rows_x])
        self.strength_factor = sector.model.electrons_per_state / points
        self.width = width
        self._terms = terms
        self._work = Workspace(sector, width)
        for term in terms:
            term.bind(self._work)

    def blas_threads(self) -> int:
        """How many threads BLAS should have while the terms act."""
        return max(term.blas_threads() for term in self._terms)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The part of each column that has the sector's symmetry."""
        return self._symmetrizer @ vectors

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        """Apply J to each column: (J x)_cv = −x_vc and (J x)_vc = x_cv, so Jᵀ = −J."""
        return self.signs_x * vectors[self._transposed_x]

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """Apply H = |E_c − E_v| + K to each column."""
        return self.gaps_x * vectors + self.kernel(vectors)

    def kernel(self, vectors: np.ndarray) -> np.ndarray:
        """Apply K to each column."""
        work = self._work
        products = np.empty(vectors.shape)
        for start in range(0, vectors.shape[1], work.runs):
            part = vectors[:, start : start + work.runs]
            work.state[self.rows_x, : part.shape[1]] = part / self.roots_x
            work.hamiltonian.fill(0)
            for term in self._terms:
                term.add_hamiltonian()
            products[:, start : start + work.runs] = self.roots_x * work.hamiltonian[self.rows_x, : part.shape[1]]
        return products

    def metric(self, vectors: np.ndarray) -> np.ndarray:
        """Apply G = JᵀHJ, the metric in which HG is symmetric, to each column."""
        return -self.turn(self(self.turn(vectors)))


def require_stable(hessian: Hessian) -> None:
    """Refuse a ground state that is no minimum of the energy, which it is only if H is positive.

    The lowest eigenvalue of H in a Krylov space of 40 vectors is an upper bound on the true one. So a stable state is
    never refused. The number is chosen by judgement, and may miss an instability that has barely set in.
    """
    vector = hessian.project(np.sin(np.arange(hessian.size) ** 2 + 1.0)[:, None])
    basis_ix, projected_ij = np.empty((40, len(vector))), np.zeros((40, 40))
    count = 0
    while count < len(basis_ix) and np.linalg.norm(vector) > 1e-6:
        basis_ix[count] = vector[:, 0] / np.linalg.norm(vector)
        vector = hessian(basis_ix[count, :, None])
        count += 1
        projected_ij[count - 1, :count] = basis_ix[:count] @ vector[:, 0]
        for _ in range(2):
            vector = hessian.project(vector - basis_ix[:count].T @ (basis_ix[:count] @ vector))
    if np.linalg.eigvalsh(projected_ij[:count, :count]).min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)
