"""The peaks of a function on a mesh."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.mesh import Mesh, shortest_images
from aiida_tdbse.engine.crystal.peaks import peak_share

FCC_A = 2.5 * (1 - np.eye(3))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("valleys", [[[0, 0, 0]], 0.5 * (1 - np.eye(3)), 0.5 * np.r_[np.eye(3), [[1, 1, 1]]]])
def test_the_peaks_of_several_valleys_hold_as_much_as_that_of_one_in_any_cell(valleys, seed):
    skew = np.eye(3) + np.triu(np.random.default_rng(seed).integers(-3, 4, (3, 3)), 1)
    cell_a, mesh = skew @ FCC_A, Mesh((12, 12, 12))
    reciprocal = np.linalg.inv(cell_a).T

    def valley(centre):
        distances = np.linalg.norm(shortest_images(reciprocal, mesh.points - centre) @ reciprocal, axis=1)
        return np.exp(-((distances / 0.025) ** 2))

    shares = sum(valley(centre) for centre in valleys @ skew.T)
    assert peak_share(shares, cell_a, mesh.size) == pytest.approx(1 / valley(0).sum())
