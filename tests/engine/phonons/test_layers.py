"""The phonons of a layer of h-BN, against a run of ph.x inside the first cell of their mesh."""

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.espresso.ph_folder import read_response
from aiida_tdbse.engine.phonons.couplings import Coupler
from aiida_tdbse.engine.phonons.force_constants import ForceConstants
from aiida_tdbse.engine.phonons.lattice import Lattice
from aiida_tdbse.engine.phonons.potential import total_waves
from aiida_tdbse.engine.phonons.sheet import SheetField
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.interpolation.interpolated import Interpolator
from tests.support.ph import run_ph
from tests.support.pw import run_step
from tests.support.samples import LAYER


@pytest.mark.parametrize("energies_mev", [[30, 30, 2, 30, 30, 20], [30, 30, 20, 30, 30, 2], [2, 30, 20, 30, 30, 3]])
def test_ripples_are_the_soft_modes_across_the_layer_and_no_others(energies_mev):
    crystal = Crystal(np.diag([5.0, 5, 25]), np.array([[0, 0, 0], [0.5, 0.5, 0]]), ("B", "N"))
    field, masses_s = SheetField(crystal, np.eye(3), np.zeros((6, 3)), np.zeros((6, 3, 3))), np.array([2e4, 3e4])
    springs_xx = np.diag(masses_s.repeat(3) * (np.array(energies_mev) / units.HARTREE_MEV) ** 2)
    phonons = ForceConstants(field, masses_s, np.zeros((1, 3)), springs_xx[None]).for_self_energy()
    moves_x = phonons.modes(np.array([[0.5, 0, 0]]))[1][0].any(axis=1)
    assert moves_x.tolist() == [energy > 4 or place % 3 != 2 for place, energy in enumerate(energies_mev)]


@pytest.mark.long
def test_the_field_of_a_sheet_and_its_flexural_mode(tmp_path):
    atoms, scf = LAYER.copy(), tmp_path / "scf"
    atoms.cell[2, 2] = 11
    card, system = "K_POINTS automatic\n4 4 1 0 0 0", {"assume_isolated": "2D", "nbnd": 10}
    ground_state = GroundState(run_step(scf, "scf", atoms, 20, card, system=system))
    *on_mesh, inside = (
        read_response(run_ph(tmp_path / f"q{index}", scf, atoms, np.array([*q, 0])), ground_state.folder.data)
        for index, q in enumerate([(0, 0), (1 / 3, 0), (1 / 3, 1 / 3), (0.05, 0)])
    )
    lattice = Lattice.of(ground_state, Mesh((3, 3, 1)), on_mesh)
    phonons, roots_x = lattice.force_constants, np.sqrt(inside.masses_s).repeat(3)
    frequencies_qv, displacements_qxv = phonons.modes(np.outer([1, 0.5, 1e-6], inside.q))

    # In two dimensions the longitudinal mode meets the transverse one at Γ, and rises from there with a slope.
    assert frequencies_qv[2, -1] == pytest.approx(frequencies_qv[2, -2], rel=1e-4)
    theirs_v = np.sqrt(np.linalg.eigvalsh(inside.forces_xx / np.outer(roots_x, roots_x))[-2:])
    assert np.diff(frequencies_qv[0, -2:]) == pytest.approx(np.diff(theirs_v), rel=0.1)
    assert frequencies_qv[0, 0] / frequencies_qv[1, 0] == pytest.approx(4, rel=0.05)
    # That correction leaves ph.x's own phonons alone, but for the sum rule.
    at_gamma_xx, at_corner_xx = phonons.forces(np.array([np.zeros(3), on_mesh[2].q]))
    np.testing.assert_allclose(at_corner_xx - at_gamma_xx, on_mesh[2].forces_xx - on_mesh[0].forces_xx, atol=2e-4)

    k, coupler = np.array([0.3, 0.28, 0]), Coupler(ground_state, lattice.short.grid)
    states = Interpolator(ground_state, 7, Job(tmp_path), 2, always_polish=True).states_at(
        "k", np.array([k, k + inside.q])
    )
    before, after = (coupler.prepared(each.select(slice(3, 4))) for each in states)
    ours, theirs = (
        abs(displacements_qxv[0, :, -1] @ coupler(after, before, waves).ravel())
        for waves in (lattice.waves(inside.q[None])[0], total_waves(ground_state, inside))
    )
    assert ours == pytest.approx(theirs, rel=0.05)
