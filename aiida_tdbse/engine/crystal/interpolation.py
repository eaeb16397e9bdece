"""From a coarse Γ-centred mesh to points between its own, without breaking the crystal's symmetry."""

from itertools import product

import numpy as np

from .mesh import Mesh
from .symmetry import Group

# High enough that a coarse point takes its own value alone.
LOCALITY = 12.0


def neighbours(coarse: Mesh, group: Group, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coarse points around `point`, in crystal coordinates, and weights that are exact for a linear function.

    The weights are the most even ones (of largest entropy) under a penalty on distance. That makes them positive,
    unique, and as symmetric as the metric, which measures in coarse steps and is averaged over the group.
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
