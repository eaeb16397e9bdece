"""The coupling to the laser, in the length gauge and the dipole approximation.

    h_mn,k = E(t)·r_mn,k

E is the macroscopic field inside the crystal and r the dipole, both in atomic units. The sign is that of the electron's
charge, −1. This is U in Eq. (11) of Phys. Rev. B 84, 245110, whose Sec. III A says why the length gauge is taken.
"""

import numpy as np

from .. import units
from ..analysis.fields import Drive
from ..model.sector import Sector
from ..runtime.compiled import compiled
from .base import Term

# The share of the k-points that stay below the typical Rabi frequency. It is chosen by judgement, and only sets the
# first time step to try. Doubling the rest, to a fifth, changes no trace of Si or the h-BN layer.
TYPICAL_SHARE = 0.9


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
    """The term h = E(t)·r.

    With `across_gap_only`, the dipoles on one side of the gap are left to the intraband term.
    Those across a layer always stay here, since its electrons are bound in that direction and have no k along it.

    The field turns ρ at the Rabi frequency, which at each k is the range of the eigenvalues of E·r: 2|E·r_cv| for two
    bands. The time step has to follow it.
    """

    dipoles_aw: np.ndarray

    def __init__(self, sector: Sector, across_gap_only: bool = False) -> None:
        super().__init__(sector)
        self.dipoles_aw = np.ascontiguousarray(sector.model.dipoles[sector.entry_w].T)
        if across_gap_only:
            normal_aw = np.outer(sector.model.normal, sector.model.normal @ self.dipoles_aw)
            self.dipoles_aw = np.where(sector.across_gap_w, self.dipoles_aw, normal_aw)
        self._spreads: dict[bytes, tuple[float, float]] = {}

    def add_hamiltonian(self) -> None:
        """Add E·r."""
        if self.work.driven:
            _add_field(self.dipoles_aw, self.work.field_ar, self.work.hamiltonian)

    def fastest_rate(self, drive: Drive) -> float:
        """The fastest Rabi frequency."""
        return self._rabi_frequencies(drive)[0]

    def typical_rate(self, drive: Drive) -> float:
        """The Rabi frequency that most of the zone stays below. Levels that nearly cross have huge dipoles."""
        return self._rabi_frequencies(drive)[1]

    def _rabi_frequencies(self, drive: Drive) -> list[float]:
        """The fastest and the typical Rabi frequency, as if all waves had their peaks at once."""
        parts = (
            wave.amplitude_v_m / units.FIELD_V_M * np.max([self._spread(axis) for axis in wave.directions], axis=0)
            for wave in drive.waveforms
        )
        return sum(parts, np.zeros(2)).tolist()

    def _spread(self, direction: np.ndarray) -> tuple[float, float]:
        """The widest and the typical range of the eigenvalues of r. The runs of a sweep ask for the same direction."""
        key = direction.tobytes()
        if key not in self._spreads:
            sector = self.sector
            along_w = direction @ self.dipoles_aw
            spreads_k = np.concatenate([np.ptp(np.linalg.eigvalsh(b.matrices(along_w)), axis=1) for b in sector.blocks])
            members_k = sector.orbits.sizes[sector.orbits.star_of[np.concatenate([b.points for b in sector.blocks])]]
            self._spreads[key] = spreads_k.max(), np.quantile(np.repeat(spreads_k, members_k), TYPICAL_SHARE)
        return self._spreads[key]
