"""Screening and quasiparticle corrections from a coarser mesh."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.engine import units
from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.interpolation import neighbours
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.errors import InvalidInput
from aiida_tdbse.engine.gw.quasiparticles import Quasiparticles, read_corrections
from aiida_tdbse.engine.screening.interaction import ScreenedInteraction
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SAMPLES

HEXAGONAL = find_group(Crystal(np.array([[2, 0, 0], [-1, 3**0.5, 0], [0, 0, 5]]), np.zeros((1, 3)), ("X",)))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.tuples(*[st.integers(-12, 12)] * 3), st.integers(0, len(HEXAGONAL) - 1))
def test_weights_are_linear_and_symmetric(steps, operation):
    point, mesh, rotate = np.array(steps) / [18, 18, 8], Mesh((6, 6, 2)), HEXAGONAL[operation].rotate
    around, weights = neighbours(mesh, HEXAGONAL, point)
    np.testing.assert_allclose(weights @ around, point, atol=1e-4)
    rotated, rotated_weights = neighbours(mesh, HEXAGONAL, rotate(point))
    assert rotated_weights @ np.cos(rotated @ [3, 5, 7]) == pytest.approx(weights @ np.cos(rotate(around) @ [3, 5, 7]))


@pytest.fixture(scope="module")
def fine(study_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fine")
    save_folder = replace(SAMPLES["zincblende"], kmesh=(6, 6, 6)).save_folder(folder)
    return replace(study_of("zincblende"), ground_state=GroundState(save_folder), window=(2, 5), folder=folder)


def test_interpolated_screening_gives_nearly_the_same_exciton(study_of, fine, tmp_path):
    interpolated = replace(fine, folder=tmp_path)
    interpolated.screening = study_of("zincblende").screening
    exact, approximate = (study.excitons()["binding_ev"] for study in (fine, interpolated))
    assert approximate == pytest.approx(exact, abs=0.02)
    for point in (0, 3):
        assert interpolated.excitons()["degeneracies"][point] == fine.excitons()["degeneracies"][point]


def test_corrections_are_interpolated_only_when_asked(study_of, fine):
    coarse = study_of("zincblende")
    assert coarse.g0w0["qp_gap_ev"] > 0
    table, geometry, window = (
        read_corrections(coarse.folder / "g0w0-results.h5"),
        fine.kernel.model.geometry,
        fine.kernel.model.window,
    )
    corrections = (Quasiparticles(table, geometry, window).energies_kn - window.energies_kn)[:, window.nominal]
    corrections *= units.HARTREE_EV
    shared = geometry.stars.star_of[geometry.mesh.index(np.array(table.kpoints))]
    np.testing.assert_allclose(corrections[shared], table.corrections_ev, atol=1e-6)
    assert np.std(corrections - (fine.g0w0["qp_ev"] - fine.g0w0["ks_ev"])) < 0.1
    with pytest.raises(InvalidInput, match="ask for interpolation"):
        Quasiparticles(table.model_copy(update={"interpolate": False}), geometry, window)


def test_the_spread_of_a_correction_has_the_size_of_its_interpolations_error(study_of, fine):
    coarse = study_of("zincblende")
    assert coarse.g0w0["qp_gap_ev"] > 0
    table, model = read_corrections(coarse.folder / "g0w0-results.h5"), fine.kernel.model
    found = Quasiparticles(table, model.geometry, model.window)
    misses_ev = found.energies_kn[:, model.window.nominal] * units.HARTREE_EV - fine.g0w0["qp_ev"]
    shared = model.geometry.stars.star_of[model.geometry.mesh.index(np.array(table.kpoints))]
    np.testing.assert_allclose(found.spreads_kn[shared], 0, atol=1e-5)
    # On the shared points the two meshes' G0W0 differ too, which is no fault of the interpolation.
    misses_ev = np.delete(misses_ev - misses_ev[shared].mean(axis=0), shared, axis=0)
    spreads_ev = np.delete(found.spreads_kn, shared, axis=0) * units.HARTREE_EV
    assert 0.5 < np.linalg.norm(spreads_ev) / np.linalg.norm(misses_ev) < 2


def test_mesh_that_is_no_multiple_is_refused(study_of):
    with pytest.raises(InvalidInput, match="must divide"):
        ScreenedInteraction(study_of("silicon").screening, Wavefunctions(study_of("shifted-silicon").ground_state))
