"""The change of the statically screened exchange: Σ^cohsex in Eq. (11) of Phys. Rev. B 84, 245110."""

from functools import cached_property

import numpy as np

from ..errors import InvalidInput
from ..kernel.file import Kernel
from ..kernel.operator import ExchangeOperator
from ..model.sector import Sector
from .base import Term, Workspace


class ScreenedExchange(Term):
    """h = K_X δρ, in whichever form the kernel holds it. The dense form brings K_H along."""

    def __init__(self, sector: Sector, kernel: Kernel, threads: int = 1) -> None:
        super().__init__(sector)
        if kernel.exchange == "none":
            raise InvalidInput("the bse level needs a kernel that was built with a screening_file and an exchange.")
        self._kernel, self._threads = kernel, threads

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
        """½ δρ K_X δρ per cell."""
        return self.sector.model.electrons_per_state / 2 * (self.sector.weight_w @ (self.work.state * self._potential))
