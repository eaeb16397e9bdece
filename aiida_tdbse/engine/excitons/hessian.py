"""The linearised equation of motion."""

import numpy as np

from ..errors import UnstableGroundState
from ..kernel.sector import Sector
from ..terms.exchange import MeanField

UNSTABLE = (
    "the ground state is unstable: an exciton is bound by more than the gap, so its energy is imaginary. "
    "Check the quasiparticle gap (a scissor that is too small?) and use a finer mesh."
)


class Hessian:
    """H and J on `width` reduced vectors at a time."""

    def __init__(self, sector: Sector, field: MeanField, energies_kn: np.ndarray, width: int = 1) -> None:
        self.sector = sector
        self._mask = sector.across_gap_w[:, None]
        self._frequencies = sector.differences(energies_kn)[:, None] * self._mask
        self._density, self._potential = np.zeros((2, sector.dimension, width), dtype=np.float32)
        self._apply_kernel = field.bind(self._density, self._potential)

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """The part across the gap."""
        return self.sector.restriction @ (self._mask * (self.sector.expansion @ vectors))

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        """J, for which Jᵀ = −J."""
        transposed = (self.sector.expansion @ vectors)[self.sector.transposed_w]
        return self.sector.restriction @ (-np.sign(self._frequencies) * transposed)

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        sector, width = self.sector, vectors.shape[1]
        self._density[:, :width] = vectors
        self._apply_kernel()
        free = abs(self._frequencies) * (sector.expansion @ vectors)
        return sector.restriction @ (free + self._mask * (sector.expansion @ self._potential[:, :width]))

    def metric(self, vectors: np.ndarray) -> np.ndarray:
        """G."""
        return -self.turn(self(self.turn(vectors)))

    def dipoles(self) -> np.ndarray:
        return self.project(self.sector.embedding.T @ self.sector.kernel.dipoles)


def require_stable(hessian: Hessian) -> None:
    """Refuse a ground state that is no minimum of the energy. A Krylov space bounds the lowest eigenvalue."""
    vector = hessian.project(np.sin(np.arange(hessian.sector.dimension) ** 2 + 1.0)[:, None])
    basis = products = np.empty((len(vector), 0))
    while basis.shape[1] < 40 and np.linalg.norm(vector) > 1e-6:
        basis = np.c_[basis, vector / np.linalg.norm(vector)]
        products = np.c_[products, vector := hessian(basis[:, -1:])]
        for _ in range(2):
            vector = hessian.project(vector - basis @ (basis.T @ vector))
    if np.linalg.eigvalsh(basis.T @ products).min(initial=1) <= 0:
        raise UnstableGroundState(UNSTABLE)
