"""The coupling to the laser in the length gauge: U = E·r in Eq. (11) of Phys. Rev. B 84, 245110."""

import numpy as np

from .. import units
from ..analysis.fields import Drive
from ..kernel.sector import Sector
from ..runtime.compiled import compiled
from .base import Term


@compiled
def _add_field(dipoles_aw: np.ndarray, field_ar: np.ndarray, hamiltonian_wr: np.ndarray) -> None:
    size, runs = hamiltonian_wr.shape
    if runs == 1:
        x, y, z = field_ar[0, 0], field_ar[1, 0], field_ar[2, 0]
        flat = hamiltonian_wr.reshape(-1)
        for w in range(size):
            flat[w] += dipoles_aw[0, w] * x + dipoles_aw[1, w] * y + dipoles_aw[2, w] * z
        return
    for w in range(size):
        x, y, z = dipoles_aw[0, w], dipoles_aw[1, w], dipoles_aw[2, w]
        for r in range(runs):
            hamiltonian_wr[w, r] += x * field_ar[0, r] + y * field_ar[1, r] + z * field_ar[2, r]


class FieldCoupling(Term):
    """h = E(t)·r. With `across_gap_only`, the dipoles on one side of the gap are left to the intraband term."""

    dipoles_aw: np.ndarray

    def __init__(self, sector: Sector, across_gap_only: bool = False) -> None:
        super().__init__(sector)
        self.dipoles_aw = np.ascontiguousarray(sector.model.dipoles[sector.entry_w].T)
        if across_gap_only:
            self.dipoles_aw *= sector.across_gap_w
        self._spreads: dict[bytes, float] = {}

    def add_hamiltonian(self) -> None:
        """Add E·r."""
        if self.work.driven:
            _add_field(self.dipoles_aw, self.work.field_ar, self.work.hamiltonian)

    def fastest_rate(self, drive: Drive) -> float:
        """The fastest Rabi frequency."""
        return sum(
            wave.amplitude_v_m / units.FIELD_V_M * max(map(self._spread, wave.directions)) for wave in drive.waveforms
        )

    def _spread(self, direction: np.ndarray) -> float:
        """The widest range of the eigenvalues of r along a direction. The runs of a sweep ask for the same one."""
        if (key := direction.tobytes()) not in self._spreads:
            positions = (
                np.linalg.eigvalsh(block.matrices(direction @ self.dipoles_aw)) for block in self.sector.blocks
            )
            self._spreads[key] = max(float(np.ptp(values_kn, axis=1).max()) for values_kn in positions)
        return self._spreads[key]
