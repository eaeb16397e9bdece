"""The two valleys of a hexagonal lattice. Wavevectors are in crystal coordinates.

The six corners of the zone are two distinct points, K and K′ = −K, which time reversal swaps. K is (⅓, ⅓) where the two
reciprocal vectors in the plane are 60° apart, and (⅓, −⅓) where they are 120° apart.
"""

from itertools import combinations, product

import numpy as np


def k_corner(reciprocal: np.ndarray) -> np.ndarray | None:
    """The corner K of a hexagonal zone, whose opposite is K′; None for other lattices."""
    lengths = np.linalg.norm(reciprocal, axis=1)
    cosines = reciprocal @ reciprocal.T / np.outer(lengths, lengths)
    for first, second in combinations(range(3), 2):
        cosine = cosines[first, second]
        third = 3 - first - second
        faults = lengths[first] / lengths[second] - 1, abs(cosine) - 0.5, cosines[first, third], cosines[second, third]
        # The margin is chosen so that a slightly strained lattice keeps its valleys.
        if max(map(abs, faults)) < 0.02:
            corner = np.zeros(3)
            corner[[first, second]] = 1 / 3, np.sign(cosine) / 3
            return corner
    return None


def valley_shares(reciprocal: np.ndarray, points: np.ndarray) -> np.ndarray | None:
    """How far each point belongs to K and to K′, as [valley, point]: to the nearer one, or by halves to both."""
    corner = k_corner(reciprocal)
    if corner is None:
        return None
    # Distances in the ideal lattice, so that rounding or a slight strain moves no point across the border.
    metric = np.eye(2) + np.sign(corner[corner != 0].prod()) / 2 * (1 - np.eye(2))
    plane = np.flatnonzero(corner)
    distances = []
    for valley in (corner, -corner):
        offsets = ((points - valley)[:, plane] % 1)[:, None] - np.array(list(product((0, 1), repeat=2)))
        distances.append((offsets @ metric * offsets).sum(axis=2).min(axis=1))
    nearer_k = np.sign((distances[1] - distances[0]).round(9))
    return np.array([1 + nearer_k, 1 - nearer_k]) / 2
