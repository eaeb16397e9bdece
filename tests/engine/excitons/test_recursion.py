"""The mirrored Lanczos recursion, on free pairs whose spectrum is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.geometry import is_principal_axis
from aiida_tdbse.engine.excitons.solvers import lanczos
from aiida_tdbse.engine.excitons.stage import MIRRORED_STEPS_PER_LINE


class FreePairs:
    strength_factor = 1

    def __init__(self, gaps_x, dipoles_x):
        self.gaps_x, self.dipoles, self.size = gaps_x[:, None], np.outer(dipoles_x, [1, 0, 0]), len(gaps_x)

    def __call__(self, vectors):
        return self.gaps_x * vectors

    metric = __call__

    def project(self, vectors):
        return vectors


@pytest.mark.parametrize("seed", range(3))
def test_mirroring_removes_the_ripples_of_a_short_recursion(seed):
    random, width = np.random.default_rng(seed), 0.005
    # A bound level, and a continuum with a hole.
    gaps_x = np.r_[0.08, 0.1 + 0.3 * random.random(10000) ** (2 / 3), random.uniform(0.45, 0.7, 10000)]
    dipoles_x = np.r_[200, 1 / gaps_x[1:]]
    photons = np.arange(0, 0.4, width / 3)[:, None] + 1j * width
    exact = (gaps_x * dipoles_x**2 / (gaps_x**2 - photons**2)).sum(axis=1).imag
    steps, errors = int(MIRRORED_STEPS_PER_LINE * gaps_x.max() / width), []
    for mirrored in (False, True):
        poles = lanczos(FreePairs(gaps_x, dipoles_x), np.eye(3)[0], steps, False, mirrored=mirrored)
        found = (poles["strengths"][:, 0] / (poles["energies"] ** 2 - photons**2)).sum(axis=1).imag
        errors.append(abs(found - exact).sum() / exact.sum())
    assert errors[1] < min(0.003, errors[0] / 3)


def test_only_the_unique_axis_of_a_monoclinic_crystal_is_principal():
    monoclinic = SimpleNamespace(rotations=np.array([np.eye(3), np.diag([-1, 1, -1])]))
    assert [is_principal_axis(monoclinic, axis) for axis in np.eye(3)] == [False, True, False]
