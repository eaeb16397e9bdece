"""The change of the statically screened exchange, which binds electrons and holes into excitons.

    (K_X δρ)_mn,k = −(1/NΩ) Σ_q Σ_QQ′ Σ_ij ρ_mi(k,Q) W_QQ′ ρ*_nj(k,Q′) δρ_ij,k−q

ρ_mi(k,Q) = ⟨m k|exp(iQ·r)|i k−q⟩ is a pair density at Q = q + G, and NΩ the volume of the supercell. W is the static
screened interaction of the ground state. This is the change of Σ^cohsex in Eq. (11) of Phys. Rev. B 84, 245110: with a
fixed W, the Coulomb hole does not change. The room `kernel` builds K_X.
"""

from functools import cached_property

import numpy as np

from ..errors import InvalidInput
from ..kernel.file import Kernel
from ..kernel.operator import ExchangeOperator
from ..model.sector import Sector
from .base import Term, Workspace


class ScreenedExchange(Term):
    """The term h = K_X δρ, in whichever form the kernel holds it. The dense form brings K_H along."""

    def __init__(self, sector: Sector, kernel: Kernel, threads: int = 1) -> None:
        super().__init__(sector)
        if kernel.exchange == "none":
            raise InvalidInput("the bse level needs a kernel that was built with a screening_file and an exchange.")
        self._kernel = kernel
        self._threads = threads

    @cached_property
    def _operator(self) -> ExchangeOperator:
        return self._kernel.exchange_operator(self.sector, self._threads)

    def bind(self, work: Workspace) -> None:
        """Load the operator, if this is the first batch."""
        super().bind(work)
        self._potential = np.zeros(work.state.shape)
        self._apply = self._operator.bind(work.state, self._potential)

    def blas_threads(self) -> int:
        """All threads, where the operator leaves its product to BLAS."""
        return self._threads if self._operator.suits_blas(self.work.runs) else 1

    def add_hamiltonian(self) -> None:
        """Add K_X δρ."""
        self._apply()
        self.work.hamiltonian += self._potential

    def energy(self) -> np.ndarray:
        """The energy per cell, (s/2N) Σ_k Tr(δρ h), for s electrons in a state."""
        return self.sector.model.electrons_per_state / 2 * (self.sector.weight_w @ (self.work.state * self._potential))
