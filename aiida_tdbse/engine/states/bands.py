"""Degenerate sets, band windows and gaps.

pw.x returns an arbitrary mixture of the states of one energy, and no result may depend on that mixture. So such a
degenerate set is always kept or left out as a whole; docs/conventions.md has the rules. Energies are in Ha unless a
name says otherwise. Bands count from 0 here, and from 1 in messages.
"""

from dataclasses import dataclass

import numpy as np

from .. import units
from ..errors import InvalidInput

# About 1 meV: above the splitting that a DFT code's real-space grid gives to equal levels. The value is a judgement,
# and doubling it leaves the exciton and the spectrum of Si on 12×12×12 as they are.
DEGENERACY = 4e-5
# Levels this near take over 100 fs to beat, which is longer than a pulse, so the dynamics treats them almost as one.
# The value is a judgement. It enters only the damping between levels on one side of the gap.
NEARLY_DEGENERATE = 0.04 / units.HARTREE_EV
# Between levels this near, a dipole v/ΔE is as large as the intraband motion that cancels it, and means nothing alone.
# The value is a judgement. docs/spin-orbit.md says how little other values change the carriers of silicon.
SLOW_SPLITTING = 0.15 / units.HARTREE_EV
# The edge of a window should not lie between levels that are nearer than this. It decides only a warning.
CLOSEST_EDGE = 0.05 / units.HARTREE_EV
# A protocol picks the window on a coarse mesh, which misses the lowest transition of the next band by up to this. It
# decides only a warning.
UNSEEN_EV = 0.25


def set_labels(energies_n: np.ndarray) -> np.ndarray:
    """Number the degenerate sets from 0, for energies that rise along the last axis."""
    return np.cumsum(np.diff(energies_n, prepend=energies_n[..., :1]) > DEGENERACY, axis=-1)


def distinctness(differences: np.ndarray, scale: float | None = None) -> np.ndarray:
    """1 − exp(−(ΔE/scale)⁴), which rises smoothly from 0 for equal levels to 1 for those well over `scale` apart."""
    return -np.expm1(-((differences / (scale or NEARLY_DEGENERATE)) ** 4))


def average_over_sets(values_n: np.ndarray, labels_n: np.ndarray) -> np.ndarray:
    """Replace each value along the last axis by the mean over its degenerate set."""
    same = labels_n[:, None] == labels_n
    return values_n @ (same / same.sum(axis=0))


def band_sum_weights(energies_n: np.ndarray, bands: int) -> np.ndarray:
    """Weights of a sum over the lowest `bands` states that does not depend on how a degenerate set was mixed.

    A set that the limit cuts counts whole, by the fraction inside. The highest stored set may be incomplete,
    so it is left out.
    """
    labels = set_labels(energies_n)
    weights = average_over_sets((np.arange(len(labels)) < bands) & (labels < labels[-1]), labels)
    return weights[weights > 0]


def gaps_ev(energies_kn: np.ndarray, valence_bands: int, prefix: str) -> dict[str, float]:
    """The smallest gap and the smallest direct gap, as summary entries whose keys start with `prefix`."""
    top, bottom = energies_kn[:, :valence_bands].max(axis=1), energies_kn[:, valence_bands:].min(axis=1)
    return {
        f"{prefix}_gap_ev": float(bottom.min() - top.max()) * units.HARTREE_EV,
        f"{prefix}_direct_gap_ev": float((bottom - top).min()) * units.HARTREE_EV,
    }


@dataclass(frozen=True)
class Window:
    """The bands `start` to `stop` (exclusive), widened at each irreducible k to hold its degenerate sets whole.

    `energies_kn` has all stored bands as [star, band], since those outside the window show where a set ends.
    """

    start: int
    stop: int
    valence_bands: int
    energies_kn: np.ndarray

    @classmethod
    def checked(cls, bands: tuple[int, int], valence_bands: int, energies_kn: np.ndarray) -> "Window":
        """The window of a user's [first, last]. It must hold both band edges, and end below the last stored band."""
        first, last = bands
        if not first <= valence_bands < last:
            raise InvalidInput(
                f"bands {first} to {last} need both valence and conduction bands. The last valence band is "
                f"{valence_bands}, so the smallest window is [{valence_bands}, {valence_bands + 1}]."
            )
        if last >= energies_kn.shape[1]:
            raise InvalidInput(
                f"bands {first} to {last} need at least {last + 1} bands from pw.x, to see whether band {last} ends "
                f"a degenerate set, but there are {energies_kn.shape[1]}. Compute more bands or narrow the window."
            )
        return cls(first - 1, last, valence_bands, energies_kn)

    def at(self, star: int) -> slice:
        """The bands at one irreducible k, with those that complete the degenerate sets at both edges."""
        labels = set_labels(self.energies_kn[star])
        inside = np.flatnonzero((labels >= labels[self.start]) & (labels <= labels[self.stop - 1]))
        return slice(int(inside[0]), int(inside[-1]) + 1)

    @property
    def nominal(self) -> slice:
        """The bands that were asked for, without any widening."""
        return slice(self.start, self.stop)

    def lowest_omitted_transition(self) -> float:
        """The lowest Kohn-Sham energy of a transition that leaves the window. Spectra are complete up to it."""
        omitted = []
        full = self.valence_bands
        for star, row in enumerate(self.energies_kn):
            bands = self.at(star)
            omitted.append(row[min(bands.stop, len(row) - 1)] - row[full - 1])
            omitted += [row[full] - row[bands.start - 1]] if bands.start else []
        return float(min(omitted))

    def warnings(self, needed_to_ev: float | None = None) -> list[str]:
        """Warn where an edge of the window cuts levels that coincide or nearly do, if their transitions are needed."""
        energies_kn = self.energies_kn
        full = self.valence_bands
        needed = ((needed_to_ev or np.inf) - UNSEEN_EV) / units.HARTREE_EV
        splittings_k = np.where(
            energies_kn[:, self.stop] - energies_kn[:, full - 1] < needed,
            energies_kn[:, self.stop] - energies_kn[:, self.stop - 1],
            np.inf,
        )
        if self.start:
            below_k = energies_kn[:, self.start] - energies_kn[:, self.start - 1]
            matters_k = energies_kn[:, full] - energies_kn[:, self.start - 1] < needed
            splittings_k = np.minimum(splittings_k, np.where(matters_k, below_k, np.inf))
        cut, nearly_cut = ((splittings_k <= limit).sum() for limit in (DEGENERACY, CLOSEST_EDGE))
        if not nearly_cut:
            return []
        clean_edges = np.r_[0, 1 + np.flatnonzero((np.diff(self.energies_kn) > CLOSEST_EDGE).all(axis=0))]
        starts = clean_edges[clean_edges < self.valence_bands]
        stops = clean_edges[clean_edges > self.valence_bands]
        advice = f"No window within the {self.energies_kn.shape[1]} computed bands is clean."
        if len(stops):
            # Of two equally near edges, the one that widens the window.
            start = starts[abs(starts - self.start).argmin()]
            stop = stops[abs(stops - self.stop - 0.1).argmin()]
            advice = f"The nearest clean window is [{start + 1}, {stop}]."
        if not cut:
            return [
                f"Bands {self.start + 1} to {self.stop} cut a nearly degenerate set at {nearly_cut} of "
                f"{len(energies_kn)} irreducible k-points, so that a small change of the crystal may change the "
                f"results much. {advice}"
            ]
        return [
            f"Bands {self.start + 1} to {self.stop} cut a degenerate set at {cut} of {len(self.energies_kn)} "
            f"irreducible k-points, where the window was widened to hold the whole set. {advice}"
        ]
