"""What is recorded of the density matrices of a batch of runs."""

import numpy as np

from ..kernel.sector import Sector
from ..terms.intraband import Intraband
from .integrator import Integrator

# How far outside [0, 1] an occupation may be before the run counts as unstable.
OCCUPATION_TOLERANCE = 0.02
# Central differences overshoot on a coarse mesh at any time step, which has its own warning.
INTRABAND_OCCUPATION_TOLERANCE = 0.5


class Recorder:
    """Time series in atomic units, as [sample, ..., run], and the worst values of the conserved quantities."""

    def __init__(
        self,
        sector: Sector,
        energies_kn: np.ndarray,
        frequencies_w: np.ndarray,
        decay_w: np.ndarray,
        samples: int,
        runs: int,
        intraband: Intraband | None,
    ) -> None:
        self.intraband = intraband
        self.sector, geometry = sector, sector.kernel.geometry
        valence_bands = sector.kernel.window.valence_bands
        self._polarization = -2 / geometry.supercell_volume * sector.functional(sector.kernel.dipoles).T
        if intraband:
            self._polarization *= sector.across_gap_w
        free_current = (self._polarization * -frequencies_w)[:, sector.transposed_w] - self._polarization * decay_w
        populations = sector.weight_w * sector.diagonal_w
        excited = populations * (sector.row_band_w >= valence_bands) / valence_bands
        band_energy = 2 * populations * energies_kn[sector.star_w, sector.row_band_w]
        self._linear = np.vstack([self._polarization, free_current, excited, band_energy])
        self.series = np.zeros((samples, len(self._linear), runs))
        self.polarization, self.current = self.series[:, :3], self.series[:, 3:6]
        self.excited, self.energy = self.series[:, 6], self.series[:, 7]
        # The drift of the trace, that of the purity, and minus the lowest and the highest occupation.
        self.extremes = np.zeros((4, runs))
        self.extremes[3] = 1
        # The intraband current, the jumps that kicks give its integral, and the largest of `Intraband.inspect`.
        self.drift_current, self.drift_jumps = np.zeros((2, samples, 3, runs))
        self.resolution = np.zeros((4, runs))

    def record(self, sample: int, integrator: Integrator, field_ab: np.ndarray | None) -> None:
        if self.intraband:
            self.drift_current[sample] = self.intraband.current(integrator.state, integrator.hamiltonian, field_ab)
        np.matmul(self._linear, integrator.state, out=self.series[sample])
        self.current[sample] += self._polarization @ integrator.rate
        interaction = np.vecdot(integrator.density.T, integrator.potential.T)
        self.energy[sample] += interaction / len(self.sector.kernel.geometry.mesh)

    def inspect(self, state: np.ndarray) -> np.ndarray:
        """Update the extremes, and tell which runs are still physical."""
        sector, runs = self.sector, state.shape[1]
        traces = np.concatenate([np.einsum("nnl->l", block.of(state)).reshape(-1, runs) for block in sector.blocks])
        # Tr ρ² − Tr ρ over the mesh, per full state of the window.
        purity = sector.weight_w @ (state * (state + (2 * sector.ground_w - sector.diagonal_w)[:, None]))
        purity /= sector.weight_w @ sector.ground_w
        occupations = state[sector.diagonal_w] + sector.ground_w[sector.diagonal_w, None]
        found = [abs(traces).max(axis=0), abs(purity), -occupations.min(axis=0), occupations.max(axis=0)]
        np.maximum(self.extremes, found, out=self.extremes)
        if self.intraband:
            np.maximum(self.resolution, self.intraband.inspect(state), out=self.resolution)
        tolerance = INTRABAND_OCCUPATION_TOLERANCE if self.intraband else OCCUPATION_TOLERANCE
        return (self.extremes[2] <= tolerance) & (self.extremes[3] <= 1 + tolerance)

    def diagnostics(self, run: int) -> dict[str, float]:
        names = ("trace_drift", "purity_drift", "lowest_occupation", "highest_occupation")
        return dict(zip(names, (self.extremes[:, run] * [1, 1, -1, 1] + 0.0).tolist(), strict=True))


def occupations(sector: Sector, state: np.ndarray, labels_kn: np.ndarray) -> np.ndarray:
    """[k, band, run] over the whole mesh and the nominal window. A degenerate set shares its population evenly."""
    kernel, orbits, rows = sector.kernel, sector.orbits, sector.diagonal_w
    wedge = np.zeros((len(orbits), labels_kn.shape[1], state.shape[1]))
    wedge[orbits.star_of[sector.point_w[rows]], sector.row_band_w[rows]] = state[rows] + sector.ground_w[rows, None]
    labels = labels_kn[kernel.geometry.stars.star_of[orbits.irreducible]]
    same = labels[:, kernel.window.nominal, None] == labels[:, None]
    return (same / same.sum(axis=2, keepdims=True) @ wedge)[orbits.star_of]
