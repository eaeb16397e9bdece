"""The diagonal elements ⟨n k|Σ − V_xc|n k⟩ at the irreducible k-points, made independent of how equal levels are mixed.

Σ = iGW in plane waves follows Hybertsen and Louie, Phys. Rev. B 34, 5390 (1986); its terms are in `exchange` and
`correlation`. Each sums over only one of the q that a symmetry of k relates. Such an operation mixes the states of a
degenerate set, so the short sum is right only for the trace over the set. The true Σ is the same for all states of the
set, which gives each of them

    ⟨n|Σ|n⟩ = (1/d) Σ_m ⟨m|Σ_short|m⟩

where m runs over the d states of the set of n.
"""

from collections.abc import Callable, Mapping

import numpy as np

from .. import units
from ..runtime.checkpoints import Arrays
from ..runtime.progress import counted
from ..states.bands import Window, average_over_sets, set_labels
from ..states.pairs.densities import overlaps
from ..states.wavefunctions import Wavefunctions

# From an irreducible k and whole degenerate sets of its bands to an array whose last axis is the band.
Term = Callable[[int, slice], np.ndarray]
# Atoms or a density that are symmetric only within the tolerances split a symmetry's equal levels by less than this. It
# is a generous judgement, since it only picks the levels whose mixing is tested.
WIDEST_SPLITTING = 0.03 / units.HARTREE_EV
# Two states belong to one set if an operation gives them a squared overlap above this. The value lies between 0, for
# different multiplets, and 1/d, which is the mean over the group within a multiplet of d states.
LEAST_MIXING = 0.05


def nearby_bands(window: Window, star: int) -> slice:
    """The window's bands at one irreducible k, with all that may be their equals by symmetry."""
    groups_n = np.cumsum(np.diff(window.energies_kn[star], prepend=0) > WIDEST_SPLITTING)
    inside = np.flatnonzero((groups_n >= groups_n[window.start]) & (groups_n <= groups_n[window.stop - 1]))
    return slice(int(inside[0]), int(inside[-1]) + 1)


class SelfEnergy:
    """Named terms of Σ − V_xc, for the window's bands at each irreducible k. The `nearby_bands` must be loaded."""

    def __init__(self, wavefunctions: Wavefunctions, window: Window, terms: Mapping[str, Term]) -> None:
        self.wavefunctions = wavefunctions
        self.window = window
        self.terms = terms

    def __call__(self, star: int) -> Arrays:
        """The terms at one irreducible k, for the bands that were asked for."""
        k = self.wavefunctions.stars.irreducible[star]
        bands, labels_n = self._sets(star)
        nominal = slice(self.window.start - bands.start, self.window.stop - bands.start)
        # A sum over the little group's wedge is right only for the trace over each degenerate set.
        terms = counted(list(self.terms.items()))
        return {name: average_over_sets(term(k, bands), labels_n)[..., nominal] for name, term in terms}

    def of_state(self, term: Term, star: int, band: int) -> np.ndarray:
        """Any term for one band of the window, at the cost of that band's set alone."""
        bands, labels_n = self._sets(star)
        members = np.flatnonzero(labels_n == labels_n[self.window.start + band - bands.start]).tolist()
        needed = slice(bands.start + members[0], bands.start + members[-1] + 1)
        values = term(self.wavefunctions.stars.irreducible[star], needed)
        return values[..., np.subtract(members, members[0])].mean(axis=-1)

    def _sets(self, star: int) -> tuple[slice, np.ndarray]:
        """The bands to correct, and the label of each one's set.

        A slightly asymmetric density can split a multiplet by more than `DEGENERACY`. The mean over a part of it would
        be wrong, so sets that an operation turns into each other count as one.
        """
        wavefunctions = self.wavefunctions
        nearby = nearby_bands(self.window, star)
        k = wavefunctions.stars.irreducible[star]
        energies_n = wavefunctions.energies_kn[star, nearby]
        labels_n = set_labels(energies_n)
        steps_n = np.diff(energies_n)
        if ((np.diff(labels_n) > 0) & (steps_n < WIDEST_SPLITTING)).any():
            states = wavefunctions.states(k, nearby)
            for index in wavefunctions.stars.little_group(k)[1:]:
                turned = states.transformed(wavefunctions.group[index], wavefunctions.crystal)
                for m, n in np.argwhere(abs(overlaps(states, turned, np.zeros(3))) ** 2 > LEAST_MIXING):
                    labels_n[labels_n == labels_n[n]] = labels_n[m]
        wanted_n = labels_n[self.window.start - nearby.start : self.window.stop - nearby.start]
        first, last = np.flatnonzero(np.isin(labels_n, wanted_n))[[0, -1]].tolist()
        return slice(nearby.start + first, nearby.start + last + 1), labels_n[first : last + 1]
