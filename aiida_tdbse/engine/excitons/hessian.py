"""The equation of motion, linearised about the ground state: Sec. II C of Phys. Rev. B 84, 245110.

On elements across the gap, dx/dt = J (H x + E·r), with the Hessian H = |E_c − E_v| + K and J the commutator with the
ground state. With G = JᵀHJ, the squared exciton energies are the eigenvalues of HG, which is symmetric in the
product that G defines. For s electrons in a state, the susceptibility is (s/NΩ) rᵀ G (HG − ω²)⁻¹ r.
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
    """H and J of a list of terms, on up to `width` vectors at a time.

    A vector holds the rows of a wedge vector that cross the gap, scaled so that the plain product is the sum over k.
    """

    def __init__(self, terms: Sequence[Term], width: int = 1) -> None:
        self.sector = sector = terms[0].sector
        self.rows_x = np.flatnonzero(sector.across_gap_w)
        self.size, points = len(self.rows_x), len(sector.model.geometry.mesh)
        self.roots_x = np.sqrt(points * sector.weight_w[self.rows_x])[:, None]
        frequencies_x = total_exponent(terms).imag[self.rows_x, None]
        self.gaps_x, self._signs_x = abs(frequencies_x), -np.sign(frequencies_x).astype(np.float32)
        self._transposed_x = np.searchsorted(self.rows_x, sector.transposed_w[self.rows_x])
        self._symmetrizer = sector.symmetrizer.within(self.rows_x)
        # The dipoles as three vectors, and what turns their squared amplitudes into strengths per cell.
        self.dipoles = self.project(self.roots_x * (sector.invariant @ total_dipoles(terms)).T[self.rows_x])
        self.strength_factor = sector.model.electrons_per_state / points
        self.width = width
        self._terms, self._work = terms, Workspace(sector, width)
        for term in terms:
            term.bind(self._work)

    def blas_threads(self) -> int:
        """How many threads BLAS should have while the terms act."""
        return max(term.blas_threads() for term in self._terms)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The part that has the sector's symmetry."""
        return self._symmetrizer @ vectors

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        """J, for which Jᵀ = −J."""
        return self._signs_x * vectors[self._transposed_x]

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        """H."""
        work, products = self._work, self.gaps_x * vectors
        for start in range(0, vectors.shape[1], work.runs):
            part = vectors[:, start : start + work.runs]
            work.state[self.rows_x, : part.shape[1]] = part / self.roots_x
            work.hamiltonian.fill(0)
            for term in self._terms:
                term.add_hamiltonian()
            products[:, start : start + work.runs] += self.roots_x * work.hamiltonian[self.rows_x, : part.shape[1]]
        return products

    def metric(self, vectors: np.ndarray) -> np.ndarray:
        """G."""
        return -self.turn(self(self.turn(vectors)))


def require_stable(hessian: Hessian) -> None:
    """Refuse a ground state that is no minimum of the energy. A Krylov space bounds the lowest eigenvalue."""
    vector = hessian.project(np.sin(np.arange(hessian.size) ** 2 + 1.0)[:, None])
    basis = products = np.empty((len(vector), 0))
    while basis.shape[1] < 40 and np.linalg.norm(vector) > 1e-6:
        basis = np.c_[basis, vector / np.linalg.norm(vector)]
        products = np.c_[products, vector := hessian(basis[:, -1:])]
        for _ in range(2):
            vector = hessian.project(vector - basis @ (basis.T @ vector))
    if np.linalg.eigvalsh(basis.T @ products).min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)
