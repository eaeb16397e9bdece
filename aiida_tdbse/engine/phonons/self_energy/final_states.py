"""The terms of Σ, and their means over the small cubes of `block`.

In a piezoelectric crystal, long acoustic waves give a state at a band edge a width Γ that exceeds the energy which they
take from it. They then act as a frozen, smooth potential, which blurs a level but hardly shifts it, and the lowest
order overrates both Γ and the shift. So the acoustic terms of the block are blurred by the very Γ that they give, as in
the self-consistent Born approximation. For a frozen potential, Γ then equals its root mean square.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import dawsn

from .block import ACOUSTIC

# The σ of the Gaussian that is as high as a Lorentzian of half width 1.
SIGMA_PER_WIDTH = np.sqrt(np.pi / 2)
# The share to which Γ is made consistent, and the least that is told from zero, in Ha.
TOLERANCE = 0.01
NEGLIGIBLE_WIDTH = 2e-7


@dataclass(frozen=True)
class FinalStates:
    """The terms of N Σ for one degenerate set, by final state s and mode, without their thermal factors.

    They are those of one quantum above and of one below. Each final state lies in the cell of one of the `points_s`.
    """

    points_s: np.ndarray
    is_full_s: np.ndarray
    frequencies_sv: np.ndarray
    quanta_svt: np.ndarray
    above_sv: np.ndarray
    below_sv: np.ndarray

    def total(self) -> np.ndarray:
        """Σ (n + f′) above + (n + 1 − f′) below, as [mode, temperature]."""
        at_rest_v = np.where(self.is_full_s[:, None], self.above_sv, self.below_sv).sum(axis=0)
        return np.einsum("sv,svt->vt", self.above_sv + self.below_sv, self.quanta_svt) + at_rest_v[:, None]


@dataclass(frozen=True)
class BlockTerms:
    """What the points s of the block give a state, with an axis d for one quantum above and one below.

    `misses_dsv` are the denominators, and `variances_sv` their spread within a cube. `depths_dsv` say how far inside
    the gap the final energy lies, and `weights_s` are the shares of Re Σ.
    """

    points_s: np.ndarray
    is_full_s: np.ndarray
    weights_s: np.ndarray
    frequencies_sv: np.ndarray
    quanta_svt: np.ndarray
    squares_sv: np.ndarray
    variances_sv: np.ndarray
    misses_dsv: np.ndarray
    depths_dsv: np.ndarray

    def at(self, t: int, points: int) -> FinalStates:
        """The terms at the temperature of this index, on a mesh of so many points."""
        quanta_svt = self.quanta_svt[..., [t]]
        blur = SIGMA_PER_WIDTH * self._acoustic._own_width(quanta_svt[:, ACOUSTIC, 0], points)
        terms_dsv = np.concatenate([self._acoustic._terms(blur), self._optical_terms], axis=2)
        return FinalStates(self.points_s, self.is_full_s, self.frequencies_sv, quanta_svt, *terms_dsv)

    @cached_property
    def _acoustic(self) -> "BlockTerms":
        return self._of_modes(ACOUSTIC)

    @cached_property
    def _optical_terms(self) -> np.ndarray:
        return self._of_modes(slice(ACOUSTIC.stop, None))._terms(0.0)

    def _of_modes(self, modes: slice) -> "BlockTerms":
        names = "squares_sv", "variances_sv", "misses_dsv", "depths_dsv"
        return replace(self, **{name: getattr(self, name)[..., modes].copy() for name in names})

    def _terms(self, blur: float) -> np.ndarray:
        shifts_dsv = self.weights_s[:, None] * principal(self.misses_dsv, self.variances_sv + blur**2)
        return self.squares_sv * (shifts_dsv + 1j * np.pi * self._deltas(blur))

    def _own_width(self, quanta_sv: np.ndarray, points: int) -> float:
        """The Im Σ of these terms when that same Im Σ blurs them."""
        emits_ds = np.array([self.is_full_s, ~self.is_full_s])
        strengths_dsv = np.pi / points * self.squares_sv * (quanta_sv + emits_ds[..., None])

        def excess(width: float) -> float:
            return float(np.vdot(strengths_dsv, self._deltas(SIGMA_PER_WIDTH * width))) - width

        # A blur may reach a few more states, but it never doubles the width.
        most = 2 * excess(0)
        if most < NEGLIGIBLE_WIDTH or excess(most) >= 0:
            return most
        return brentq(excess, 0, most, xtol=NEGLIGIBLE_WIDTH, rtol=TOLERANCE)

    def _deltas(self, blur: float) -> np.ndarray:
        """The mean of each δ over a Gaussian. Only the blur, and not a cube's spread, may put states into the gap."""
        variances_sv = self.variances_sv + blur**2
        gaussians_dsv = np.exp(-(self.misses_dsv**2) / (2 * variances_sv)) / np.sqrt(2 * np.pi * variances_sv)
        return gaussians_dsv * (self.depths_dsv <= 2 * blur)


def principal(misses: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The principal value of the mean of 1/x over a Gaussian distribution of x, which is Dawson's integral."""
    widths = np.sqrt(2 * variances)
    return 2 / widths * dawsn(misses / widths)
