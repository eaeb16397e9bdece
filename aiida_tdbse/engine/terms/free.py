"""Free evolution with the quasiparticle energies: h + Δh in Eq. (11) of Phys. Rev. B 84, 245110."""

import numpy as np

from ..model.sector import Sector
from .base import Term


class FreeEvolution(Term):
    """i dρ_mn/dt = (E_m − E_n) ρ_mn."""

    def __init__(self, sector: Sector) -> None:
        super().__init__(sector)
        model = sector.model
        # In real form, the integrator's factor exp(iωt) turns ρ by exp(−iωt).
        self.exponent_w = 1j * sector.differences(model.energies_kn)
        energies_w = model.energies_kn[sector.star_w, sector.row_band_w] * sector.diagonal_w
        self._energy_w = model.electrons_per_state * sector.weight_w * energies_w

    def energy(self) -> np.ndarray:
        """Σ_k Tr(E δρ) per cell."""
        return self._energy_w @ self.work.state
