"""The strongly bound excitons of a crystal: their bath, and its couplings to those at rest."""

from functools import cached_property

import numpy as np

from .. import units
from ..moving.interactions import Interactions, Pairs
from ..parameters.exciton_phonons import ExcitonPhononParameters
from ..phonons.self_energy.coupled import CoupledStates, window_on
from ..runtime.checkpoints import Arrays
from ..screening.file import Screening
from ..states.bands import average_over_sets, set_labels
from .coupling import Phonons
from .search import Search
from .sidebands import Sidebands, dipoles_on_mesh, higher_excitons
from .sizes import exciton_count
from .turning import Turning
from .widths import Channels, channels

# Hardly a phonon above this energy is there to be absorbed: at 300 K, one in fifty such modes holds a quantum.
HIGHEST_ABSORBED = 0.1 / units.HARTREE_EV
# The bath reaches this much further than a width needs, which is 2 kT at 300 K.
MARGIN = 0.05 / units.HARTREE_EV
# A level is bright with this share of the strongest one's oscillator strength.
BRIGHT_SHARE = 0.05
# No line counts as narrower than this where a sideband passes it. An energy in a cell is not known better.
NARROWEST = 0.02 / units.HARTREE_EV
# Unless the case gives their number, these multiples of the excitons are tried until the widths have all they need.
MORE_EXCITONS = (1, 2, 4)


class BoundExcitons:
    """Those of the `bands` of `coupled`. The lowest at rest is put at `lowest`.

    `dipoles_ea` are √(s/N) d of the excitons at rest, and the first `listed` of them have all their final states.
    """

    def __init__(
        self, coupled: CoupledStates, bands: slice, screening: Screening, keys: ExcitonPhononParameters, lowest: float
    ) -> None:
        fine, job = coupled.fine, coupled.job
        pairs = Pairs(coupled.interpolator, fine, window_on(fine, bands), coupled.qp_kn)
        interactions = Interactions.of(pairs, screening, keys, job)
        self.window = window = interactions.window
        job.announce("the symmetry of the pairs")
        self.turning, self.phonons = Turning(window), Phonons(coupled, window)
        search = Search(interactions, lowest, self.turning, job)
        dipoles_akcv = dipoles_on_mesh(window) * np.sqrt(fine.electrons_per_state / len(fine.mesh))
        reach = min(self.phonons.highest_frequency, HIGHEST_ABSORBED)
        counts = exciton_count(keys, 2 // fine.electrons_per_state) * np.array([1] if keys.excitons else MORE_EXCITONS)
        for count in counts.tolist():
            at_rest = search.at_rest(count)
            self._weigh(at_rest, dipoles_akcv)
            wanted = at_rest["energies"][self.is_bright_e.argmax()] + keys.above_bright_ev / units.HARTREE_EV
            if at_rest["energies"][-1] < wanted + reach and count < counts[-1]:
                continue
            self.bath = bath = search.bath(at_rest, wanted + reach + MARGIN, coupled.cells.shape)
            self.lacks_excitons = bath.complete_to < wanted + reach
            if not self.lacks_excitons:
                break
        energies_e, amplitudes_ekcv, self.shift = at_rest["energies"], at_rest["amplitudes"], float(at_rest["shift"])
        self.listed = int((energies_e + reach <= bath.complete_to).sum())

        job.announce("the excitons that light passes through")
        higher_h, higher_hkcv = higher_excitons(search.equation(0), amplitudes_ekcv, dipoles_akcv)
        self._energies_i, passed_ikcv = np.r_[energies_e, higher_h + self.shift], np.r_[amplitudes_ekcv, higher_hkcv]
        self._dipoles_ia = np.tensordot(passed_ikcv.conj(), dipoles_akcv, ((1, 2, 3), (1, 2, 3)))

        def task(r: int) -> Arrays:
            phonon = self.phonons(int(fine.mesh.index(bath.momenta_rc[r])))
            couplings_eiv = phonon.between(bath.amplitudes_rekcv[r], passed_ikcv, np.zeros(3))
            return {"frequencies": phonon.frequencies_v, "couplings": couplings_eiv}

        parts = list(job.map("from-rest", task, len(bath.stars_r), "their couplings to the excitons at rest"))
        self._frequencies_rv, self._couplings_reiv = (
            np.array([part[key] for part in parts]) for key in ("frequencies", "couplings")
        )

    def _weigh(self, at_rest: Arrays, dipoles_akcv: np.ndarray) -> None:
        """Find the levels of the excitons at rest, and which of them are bright."""
        energies_e, self.labels_e = at_rest["energies"], set_labels(at_rest["energies"])
        self.dipoles_ea = np.tensordot(at_rest["amplitudes"].conj(), dipoles_akcv, ((1, 2, 3), (1, 2, 3)))
        self.strengths_e = average_over_sets(2 * energies_e * (abs(self.dipoles_ea) ** 2).sum(axis=1), self.labels_e)
        self.is_bright_e = self.strengths_e >= BRIGHT_SHARE * self.strengths_e.max()

    @cached_property
    def channels(self) -> list[Channels]:
        """The ways out of each exciton at rest. The members of a level share them."""
        squares_reve = abs(self._couplings_reiv[:, :, : len(self.labels_e)].swapaxes(2, 3)) ** 2
        squares_erev = np.moveaxis(average_over_sets(squares_reve, self.labels_e), 3, 0)
        levels_e = average_over_sets(self.bath.energies_re[0], self.labels_e)
        return [
            channels(self.bath, squares, self._frequencies_rv, level)
            for squares, level in zip(squares_erev, levels_e, strict=True)
        ]

    def widths(self, temperatures_t: np.ndarray) -> np.ndarray:
        """The full widths of the excitons at rest, as [e, t]."""
        return np.array([each.rates(temperatures_t).sum(axis=1) for each in self.channels])

    def cores(self, temperature: float) -> np.ndarray:
        """How far from each exciton at rest its own line gives way to the sidebands."""
        return self.widths(np.array([temperature]))[:, 0].clip(NARROWEST)

    def sidebands(self, temperature: float) -> Sidebands:
        """Their lines with one phonon."""
        widths_i = np.full(len(self._energies_i), NARROWEST)
        widths_i[: len(self.labels_e)] = self.cores(temperature)
        poles = self._energies_i, widths_i, self._dipoles_ia * np.sqrt(len(self.bath.geometry.mesh))
        return Sidebands.of(self.bath, self._frequencies_rv, self._couplings_reiv, poles)
