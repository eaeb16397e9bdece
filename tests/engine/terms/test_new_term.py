"""A band model made by hand, and a term that the engine has never heard of."""

import numpy as np
import pytest

from aiida_tdbse.engine.dynamics.integrator import Integrator
from aiida_tdbse.engine.dynamics.kicks import kick
from aiida_tdbse.engine.dynamics.observables import Recorder
from aiida_tdbse.engine.excitons.hessian import Hessian
from aiida_tdbse.engine.excitons.solvers import diagonalize
from tests.support.two_levels import ATTRACTION, DIPOLE, GAP, VOLUME, two_level_terms


@pytest.mark.parametrize("electrons", [1, 2])
def test_the_bse_finds_the_exciton_of_a_new_term(electrons):
    found = diagonalize(Hessian(two_level_terms(electrons)))[0]
    assert found["energies"] == pytest.approx([GAP - ATTRACTION])
    assert found["strengths"][0, 0, 0] == pytest.approx(2 * electrons * (GAP - ATTRACTION) * DIPOLE**2)


@pytest.mark.parametrize("electrons", [1, 2])
def test_a_kick_rings_at_that_exciton(electrons):
    integrator, impulse = Integrator(two_level_terms(electrons), step=0.5, runs=1), 1e-5
    recorder = Recorder(integrator, samples=100)
    kick(integrator, 0, np.array([impulse, 0, 0]))
    for sample in range(100):
        integrator.evaluate(None)
        recorder.record(sample)
        integrator.finish_step(None, None)
    amplitude = 2 * electrons * impulse * DIPOLE**2 / VOLUME
    expected = amplitude * np.sin((GAP - ATTRACTION) * 0.5 * np.arange(100))
    np.testing.assert_allclose(recorder.polarization[:, 0, 0], expected, atol=1e-5 * amplitude)
