"""The diagonal G0W0 self-energy. Σ = iGW in plane waves follows Hybertsen and Louie, Phys. Rev. B 34, 5390 (1986)."""

from collections.abc import Callable, Mapping

import numpy as np

from ..runtime.checkpoints import Arrays
from ..states.bands import Window, average_over_sets, set_labels
from ..states.wavefunctions import Wavefunctions

# From an irreducible k and whole degenerate sets of its bands to an array whose last axis is the band.
Term = Callable[[int, slice], np.ndarray]


class SelfEnergy:
    """Named terms of Σ − V_xc, for the window's bands at each irreducible k."""

    def __init__(self, wavefunctions: Wavefunctions, window: Window, terms: Mapping[str, Term]) -> None:
        self.wavefunctions, self.window, self.terms = wavefunctions, window, terms

    def __call__(self, star: int) -> Arrays:
        """The terms at one irreducible k, for the bands that were asked for."""
        k, bands = self.wavefunctions.stars.irreducible[star], self.window.at(star)
        labels_n = set_labels(self.wavefunctions.energies(k)[bands])
        nominal = slice(self.window.start - bands.start, self.window.stop - bands.start)
        # A sum over the little group's wedge is right only for the trace over each degenerate set.
        return {name: average_over_sets(term(k, bands), labels_n)[..., nominal] for name, term in self.terms.items()}
