"""A band model made by hand, and a term that the engine has never heard of."""

import numpy as np
import pytest

from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.stencil import Stencil
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.dynamics.integrator import Integrator
from aiida_tdbse.engine.dynamics.kicks import kick
from aiida_tdbse.engine.dynamics.observables import Recorder
from aiida_tdbse.engine.excitons.hessian import Hessian
from aiida_tdbse.engine.excitons.solvers import diagonalize
from aiida_tdbse.engine.model.band_model import BandModel
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.states.bands import Window
from aiida_tdbse.engine.terms.base import Term
from aiida_tdbse.engine.terms.field import FieldCoupling
from aiida_tdbse.engine.terms.free import FreeEvolution

GAP, DIPOLE, ATTRACTION, VOLUME = 0.3, 1.5, 0.05, 125


class Attraction(Term):
    """h = −U δρ."""

    def add_hamiltonian(self):
        self.work.hamiltonian -= ATTRACTION * self.work.state


def two_level_terms(electrons_per_state):
    crystal = Crystal(5 * np.eye(3), np.zeros((1, 3)), ("X",))
    geometry = Geometry(crystal, Mesh((1, 1, 1)), find_group(crystal, rotations=False, time_reversal=False))
    energies_kn, dipoles = np.array([[0, GAP, 9]]), np.outer([0, 1, 1, 0], [DIPOLE, 0, 0])
    window, sewing, overlaps = Window(0, 2, 1, energies_kn), np.eye(2)[None, None], np.zeros((1, 0, 2, 2))
    model = BandModel(
        geometry, window, energies_kn, electrons_per_state, dipoles, 0 * dipoles, sewing, Stencil.of(geometry), overlaps
    )
    sector = Sector(model, (0,))
    return [FreeEvolution(sector), FieldCoupling(sector), Attraction(sector)]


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
