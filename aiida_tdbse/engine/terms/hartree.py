"""The change of the Hartree potential, which gives the local fields.

    (K_H δρ)_mn,k = (s/NΩ) Σ_G≠0 v_G ρ_mn(k,G) Σ_k′ij ρ*_ij(k′,G) δρ_ij,k′

ρ_mn(k,G) = ⟨m k|exp(iG·r)|n k⟩ is a pair density, v_G the Coulomb interaction (4π/G² in bulk), NΩ the volume of the
supercell and s the number of electrons in a state. G = 0 is left out, since the macroscopic field E holds it already.
This is the change of V^H in Eq. (11) of Phys. Rev. B 84, 245110.
"""

from functools import cached_property

import numpy as np

from ..kernel.file import Kernel
from ..kernel.hartree_factor import StoredFactor, UnfoldedFactor
from ..model.sector import Sector
from .base import Term, Workspace


class Hartree(Term):
    """The term h = K_H δρ, applied as F (Fᵀ δρ).

    Each column of F is one wave of the density times the root of its v: see `kernel.hartree_factor`. Fᵀ sums over the
    whole mesh, so each row of a wedge vector counts once for every member of its orbit.
    """

    def __init__(self, sector: Sector, kernel: Kernel, threads: int = 1) -> None:
        super().__init__(sector)
        self._kernel = kernel
        self._threads = threads
        self._rows_x = np.flatnonzero(sector.across_gap_w | (not kernel.is_across_gap))
        # A slice spares the copies that a list of all rows would cost.
        self._rows = self._rows_x if kernel.is_across_gap else slice(None)
        self._members_x = (sector.weight_w * len(sector.model.geometry.mesh))[self._rows_x, None]

    @cached_property
    def _factor(self) -> StoredFactor | UnfoldedFactor:
        return self._kernel.hartree_operator(self.sector, self._rows_x, self._threads)

    def bind(self, work: Workspace) -> None:
        """Make the single-precision work array."""
        super().bind(work)
        self._buffer = np.zeros((len(self._rows_x), work.runs), dtype=np.float32)
        self._waves_gr = self._factor.to_waves(self._buffer)

    def add_hamiltonian(self) -> None:
        """Add F Fᵀ δρ."""
        np.multiply(self.work.state[self._rows], self._members_x, out=self._buffer)
        self._waves_gr = self._factor.to_waves(self._buffer)
        self.work.hamiltonian[self._rows] += self._factor.from_waves(self._waves_gr)

    def energy(self) -> np.ndarray:
        """The energy per cell, (s/2N) Σ_k Tr(δρ K_H δρ) = (s/2N) |Fᵀ δρ|²."""
        model = self.sector.model
        return model.electrons_per_state / 2 / len(model.geometry.mesh) * (self._waves_gr**2).sum(axis=0)
