"""Leads the phonons that a state emits to the states of the kernel's mesh.

Near a band edge the levels of that mesh lie further apart than a phonon's energy ω, so no smearing of δ(ε − ε′ − ω)
gives the right rate. The rates are therefore taken from the exact sum of `nearby`, for each mode and each valley:

    t = Σ w (2n + 1)        P = Σ w ω        w = (2π/N) |g|² δ(ε − ε′ − ω)

t is the rate of emission plus that of the way back, and P is the power that the two give to the lattice. A path that
drops by Δ with the rate t gives the power t Δ tanh(Δ/2kT). So t is shared between the valley's levels just above and
just below ε − ω, in the ratio that gives P. Among each of those two sets, a state gets the share of its own |g|².
"""

import numpy as np

from ... import units
from ...runtime.checkpoints import Arrays
from ...states.bands import DEGENERACY
from ..fitted_couplings import FittedCouplings
from .final_states import FinalStates

# All four constants are judgements. A state keeps about so many paths, and the rest are represented by a sample.
MOST_PATHS = 128
# A level counts less when it is further from ε − ω than this share of ω, plus the second.
RELATIVE_WIDTH = 1 / 3
LEAST_WIDTH = 1 / units.HARTREE_MEV
# A set whose |g|² is below this share of the other set's is forbidden, as by its spin, and loses its rate.
FORBIDDEN = 0.01
# More than any two energies of a window differ, in Ha, so that one sorted list holds all valleys in turn.
APART = 100.0
TINY = 1e-100


def emission(finals: FinalStates, is_full: bool, valleys_k: np.ndarray, valleys: int) -> np.ndarray:
    """t, P and Σ w (2n + 1) ω as [3, valley, mode], at the first temperature. `valleys_k` numbers the final mesh."""
    own_s = np.flatnonzero(finals.is_full_s == is_full)
    # A hole that emits a phonon moves up in the bands.
    rates_sv = 2 * (finals.above_sv if is_full else finals.below_sv)[own_s].imag / len(valleys_k)
    frequencies_sv, modes = finals.frequencies_sv[own_s].clip(0), rates_sv.shape[1]
    both_sv = rates_sv * (2 * finals.quanta_svt[own_s, :, 0] + 1)
    places = (valleys_k[finals.points_s[own_s], None] * modes + np.arange(modes)).ravel()
    terms = both_sv, rates_sv * frequencies_sv, both_sv * frequencies_sv
    return np.array([np.bincount(places, each.ravel(), valleys * modes) for each in terms]).reshape(3, valleys, modes)


class Paths:
    """The paths of electrons, or of holes. A *height* is a carrier's energy, which for a hole is minus its band's.

    All arrays are [point of the kernel's mesh, band of this side]: the `heights_kn`, the numbers of the states as
    `Rates` has them, and those within the list of the `couplings`.
    """

    def __init__(
        self,
        couplings: FittedCouplings,
        valleys_k: np.ndarray,
        temperature: float,
        heights_kn: np.ndarray,
        states_kn: np.ndarray,
        listed_kn: np.ndarray,
    ) -> None:
        self._couplings, self._temperature = couplings, temperature
        self._highest_frequency = couplings.frequencies_qv.max()
        self._heights_kn, self._states_kn, self._listed_kn = heights_kn, states_kn, listed_kn
        keys = (APART * valleys_k[:, None] + heights_kn).ravel()
        self._order_s = keys.argsort(kind="stable")
        self._keys_s = keys[self._order_s]

    def __call__(self, point: int, bands: np.ndarray, emitted_mbv: np.ndarray) -> Arrays:
        """The `targets` and `rates` of each state of a degenerate set, from its `emission`."""
        height = self._heights_kn[point, bands].max()
        valleys_b, counts_b, finals_s = self._candidates(height, np.flatnonzero(emitted_mbv[0].any(axis=1)))
        if not len(finals_s):
            return {"targets": np.zeros(0, np.int32), "rates": np.zeros(0, np.float32)}
        couplings_nsv = self._couplings.from_several(self._listed_kn.take(finals_s), self._listed_kn[point, bands])
        squares_sv = (abs(couplings_nsv) ** 2).mean(axis=0, dtype=float) + 1e-30
        drops_s, groups_s = (
            (height - self._heights_kn.take(finals_s)).clip(0),
            np.arange(len(valleys_b)).repeat(counts_b),
        )
        powers_s = drops_s * np.tanh(drops_s / (2 * self._temperature))
        rates_s = _shared_out(emitted_mbv[:, valleys_b], groups_s, drops_s, powers_s, squares_sv)
        targets_s = self._states_kn.take(finals_s)
        # What stays within the level moves no carrier. It still dephases, as part of 2 Im Σ.
        rates_s[np.isin(targets_s, self._states_kn[point, bands])] = 0
        rates_s = _thinned(rates_s, powers_s, groups_s, np.random.default_rng(self._states_kn[point, bands[0]]))
        return {"targets": targets_s[rates_s > 0].astype(np.int32), "rates": rates_s[rates_s > 0].astype(np.float32)}

    def _candidates(self, height: float, valleys_b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The valleys with states no higher than this, how many each has, and those states.

        They go down twice as far as the first level that lies more than any phonon below.
        """
        keys_s, tops_b = self._keys_s, APART * valleys_b + height
        beyond_b = tops_b - keys_s[(np.searchsorted(keys_s, tops_b - self._highest_frequency) - 1).clip(0)]
        depths_b = np.where(beyond_b < APART / 4, beyond_b, 0).clip(self._highest_frequency)
        starts_b, stops_b = np.searchsorted(keys_s, [tops_b - 2 * depths_b, tops_b + DEGENERACY])
        places_s = np.concatenate([np.zeros(0, int), *map(np.arange, starts_b, stops_b)])
        return valleys_b[stops_b > starts_b], (stops_b - starts_b)[stops_b > starts_b], self._order_s[places_s]


def _shared_out(
    emitted_mbv: np.ndarray, groups_s: np.ndarray, drops_s: np.ndarray, powers_s: np.ndarray, squares_sv: np.ndarray
) -> np.ndarray:
    """The rate of the path to each final state. Those of one valley b follow each other, and `groups_s` is that b."""
    rates_bv = emitted_mbv[0].astype(float)
    wanted_bv, frequencies_bv = emitted_mbv[1:] / (rates_bv + TINY)
    widths_bv = RELATIVE_WIDTH * frequencies_bv + LEAST_WIDTH
    closeness_sv = 1 / (1 + ((drops_s[:, None] - frequencies_bv[groups_s]) / widths_bv[groups_s]) ** 2) ** 2
    is_lower_sv = powers_s[:, None] > wanted_bv[groups_s]
    # The first axis d of these runs over the upper and the lower set.
    closeness_dsv = closeness_sv * np.array([~is_lower_sv, is_lower_sv])
    weights_dsv = closeness_dsv * squares_sv
    starts_b = np.searchsorted(groups_s, np.arange(len(rates_bv)))
    counts_dbv, totals_dbv, powers_dbv = (
        np.add.reduceat(each, starts_b, axis=1)
        for each in (closeness_dsv, weights_dsv, weights_dsv * powers_s[:, None])
    )
    upper_bv, lower_bv = powers_dbv / (totals_dbv + TINY)
    has_both_bv = (totals_dbv > 0).all(axis=0)
    mixed_bv = (wanted_bv - upper_bv) / np.where(has_both_bv, lower_bv - upper_bv + TINY, 1)
    lower_shares_bv = np.where(has_both_bv, mixed_bv.clip(0, 1), totals_dbv[1] > 0)
    means_dbv = totals_dbv / (counts_dbv + TINY)
    allowed_dbv = (means_dbv / (FORBIDDEN * means_dbv.max(axis=0))).clip(max=1)
    scales_dbv = rates_bv * np.array([1 - lower_shares_bv, lower_shares_bv]) * allowed_dbv / (totals_dbv + TINY)
    return (weights_dsv * scales_dbv[:, groups_s]).sum(axis=(0, 2))


def _thinned(
    rates_s: np.ndarray, powers_s: np.ndarray, groups_s: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The rates with all but about `MOST_PATHS` set to zero. Each valley keeps its total.

    The sample is spread evenly along the list. It favours weak paths, since those decide how long a spin lives.
    """
    if np.count_nonzero(rates_s) <= MOST_PATHS:
        return rates_s
    scores_s = np.sqrt(rates_s / rates_s.sum() + rates_s * powers_s / (rates_s @ powers_s + TINY))
    totals_b = np.bincount(groups_s, rates_s)
    # A valley's chances add up to two at least, so that none is left out.
    floors_s = 2 * scores_s / (np.bincount(groups_s, scores_s)[groups_s] + TINY)
    chances_s = np.maximum(MOST_PATHS * scores_s / scores_s.sum(), floors_s).clip(max=1)
    is_kept_s = np.diff(np.floor(np.r_[0, chances_s.cumsum()] + random.random())) > 0
    kept_s = is_kept_s * rates_s / (chances_s + TINY)
    return kept_s * (totals_b / (np.bincount(groups_s, kept_s) + TINY))[groups_s]
