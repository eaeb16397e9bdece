"""Free evolution with the quasiparticle energies.

    i dρ_mn/dt = (E_m − E_n) ρ_mn

E_n is the Kohn-Sham energy of the band n at k plus its quasiparticle correction, in Hartree. The states stay those of
Kohn and Sham. This is h + Δh in Eq. (11) of Phys. Rev. B 84, 245110.
"""

import numpy as np

from ..model.sector import Sector
from .base import Term


class FreeEvolution(Term):
    """The term that turns each element of δρ at the frequency ω_mn = E_m − E_n."""

    def __init__(self, sector: Sector) -> None:
        super().__init__(sector)
        model = sector.model
        # In real form, the integrator's factor exp(iωt) turns ρ by exp(−iωt).
        self.exponent_w = 1j * sector.differences(model.energies_kn)
        energies_w = model.energies_kn[sector.star_w, sector.row_band_w] * sector.diagonal_w
        self._energy_w = model.electrons_per_state * sector.weight_w * energies_w

    def energy(self) -> np.ndarray:
        """The energy per cell, (s/N) Σ_kn E_n δρ_nn, for s electrons in a state."""
        return self._energy_w @ self.work.state
