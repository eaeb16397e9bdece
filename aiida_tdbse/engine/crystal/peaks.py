"""The local maxima of a function on a mesh of k-points, in any lattice."""

from collections.abc import Sequence

import numpy as np

from .cell import reduction
from .mesh import sphere


def peak_share(shares_k: np.ndarray, cell_a: np.ndarray, size: Sequence[int]) -> float:
    """The share of an exciton on the peaks of its valleys, which are the k-points with no fuller neighbour."""
    steps_ba = np.linalg.inv(cell_a).T / np.array(size)[:, None]
    short = reduction(steps_ba)
    # One and a half times the longest squared step takes in the second shell of a body-centred lattice.
    near = sphere(short @ steps_ba, np.zeros(3), 1.5 * ((short @ steps_ba) ** 2).sum(axis=1).max()) @ short
    shares = shares_k.reshape(size)
    is_peak = np.ones(size, dtype=bool)
    for step in np.unique(np.rint(near).astype(int) % size, axis=0):
        # The margin keeps neighbours that only rounding tells apart.
        is_peak &= shares >= 0.999 * np.roll(shares, step, axis=(0, 1, 2))
    return float(shares[is_peak].sum() / max(shares.sum(), 1e-300))
