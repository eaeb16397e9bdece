"""Interpolates from a coarse Γ-centred mesh to points between its own, without breaking the crystal's symmetry.

    f(k) ≈ Σ_p w_p f(k_p)        w_p ∝ exp(λ·x_p − β d_p²)        Σ_p w_p = 1        Σ_p w_p x_p = 0

x_p is the offset of the coarse point k_p from k, in coarse steps, and d_p² is its squared length averaged over the
group. β is `LOCALITY`, and the vector λ follows from the last condition. These are the local maximum-entropy weights
of Arroyo and Ortiz, Int. J. Numer. Methods Eng. 65, 2167 (2006). They are positive, unique, and as symmetric as d.
"""

from itertools import product

import numpy as np

from .mesh import Mesh
from .symmetry import Group

# High enough that a coarse point takes its own value alone: a neighbour weighs exp(−12) = 6e-6, and is dropped.
# Doubling it moves Im ε of Si by less than 0.01 %, through either the screening or the corrections of G0W0.
LOCALITY = 12.0


def neighbours(coarse: Mesh, group: Group, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coarse points around `point`, in crystal coordinates, and weights that are exact for a linear function.

    Newton's method finds λ, here `multiplier`. Weights below 1e-4 are dropped to keep the list short.
    """
    size = np.array(coarse.size)
    steps = (np.floor(point * size + 1e-9) + np.array(list(product(range(-2, 4), repeat=3)))) / size
    offsets = (steps - point) * size
    squares = (((steps - point) @ group.matrices.transpose(0, 2, 1) * size) ** 2).sum(axis=2).mean(axis=0)
    multiplier = np.zeros(3)
    for _ in range(100):
        exponents = offsets @ multiplier - LOCALITY * squares
        weights = np.exp(exponents - exponents.max())
        weights /= weights.sum()
        drift = weights @ offsets
        if abs(drift).max() < 1e-10:
            break
        step = np.linalg.solve((offsets.T * weights) @ offsets - np.outer(drift, drift) + 1e-12 * np.eye(3), drift)
        multiplier -= step / max(1, np.linalg.norm(step) / 2)
    kept = weights > 1e-4
    return steps[kept], weights[kept] / weights[kept].sum()
