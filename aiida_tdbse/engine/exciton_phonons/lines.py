"""Spectra as sums of lines, each of which has the shape of a cell's density of states.

A spectrum is an array on the energies `STEP` × 0, 1, 2, …, and holds the weight within each step.
"""

import numpy as np

from .. import units
from ..phonons.self_energy.thermal import bose

# Well below the widths of measured lines, and the energies of phonons.
STEP = 0.002 / units.HARTREE_EV
# The sign of a phonon's energy in a line of absorption: the phonon is emitted, or it is absorbed.
SIGNS = np.array([1, -1])


def shared_samples(energies_pe: np.ndarray, labels_e: np.ndarray) -> np.ndarray:
    """The states of a degenerate set are any mixture of the bands that leave it, so they all get the same samples."""
    first_e, counts_e = np.searchsorted(labels_e, labels_e), np.bincount(labels_e)[labels_e]
    return np.take_along_axis(energies_pe, first_e + np.arange(len(energies_pe))[:, None] % counts_e, axis=1)


def histograms(energies_ip: np.ndarray, weights_ip: np.ndarray, size: int) -> np.ndarray:
    """The mean weight of each row's samples in each step, as [i, energy]. Those beyond the last step are dropped."""
    bins_ip = np.rint(energies_ip / STEP).astype(int).clip(0, size) + (size + 1) * np.arange(len(energies_ip))[:, None]
    sums = np.bincount(
        bins_ip.ravel(), np.broadcast_to(weights_ip, bins_ip.shape).ravel(), len(bins_ip) * (size + 1)
    ).reshape(len(bins_ip), size + 1)
    return sums[:, :-1] / energies_ip.shape[1]


def shifted(shapes_ie: np.ndarray, rows_l: np.ndarray, shifts_l: np.ndarray, weights_lt: np.ndarray) -> np.ndarray:
    """Σ_l weight × the shape of its row, moved up by its shift, as [t, energy]."""
    steps_b, bins_l = np.unique(np.rint(shifts_l / STEP).astype(int), return_inverse=True)
    rows, size = shapes_ie.shape
    sums_tbi = np.array([np.bincount(bins_l * rows + rows_l, each, len(steps_b) * rows) for each in weights_lt.T])
    moved_tbe = (sums_tbi.reshape(-1, rows) @ shapes_ie).reshape(len(sums_tbi), len(steps_b), size)
    margin = int(abs(steps_b).max(initial=0))
    total_te = np.zeros((len(sums_tbi), size + 2 * margin))
    for step, moved_te in zip(steps_b, moved_tbe.swapaxes(0, 1), strict=True):
        total_te[:, margin + step : margin + step + size] += moved_te
    return total_te[:, margin : margin + size]


def quanta(frequencies: np.ndarray, temperature: float) -> np.ndarray:
    """n + 1 and n along a new last axis, which follows `SIGNS`."""
    return bose(frequencies, np.array([temperature]))[0][..., None] + [1, 0]


def tensors(amplitudes_a: np.ndarray) -> np.ndarray:
    """Re(M*_a M_b), flattened along the last axis."""
    products_aa = (amplitudes_a[..., None].conj() * amplitudes_a[..., None, :]).real
    return products_aa.reshape(*amplitudes_a.shape[:-1], 9)


def spontaneous_rate(energies: np.ndarray) -> np.ndarray:
    """Einstein's 4Ω³/3c³, which a squared dipole turns into the rate of emission into vacuum."""
    return 4 * energies**3 / (3 * units.LIGHT_SPEED**3)
