"""Interpolated states against those that pw.x finds at the same k-points."""

import shutil

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.states.bands import set_labels
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.interpolation import interpolated
from aiida_tdbse.engine.states.pairs.densities import overlaps
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SAMPLES
from tests.support.pw import run_step

BANDS = 8


@pytest.fixture(scope="module", params=["silicon", "zincblende"])
def coarse_and_fine(request, save_folder_of, tmp_path_factory):
    sample, coarse, folder = SAMPLES[request.param], save_folder_of(request.param), tmp_path_factory.mktemp("fine")
    shutil.copytree(coarse.parent, folder / "out")
    card = "K_POINTS automatic\n4 4 4 0 0 0"
    fine = run_step(folder, "nscf", sample.atoms, sample.cutoff_ry, card, system={"nbnd": BANDS + 4})
    return GroundState(coarse), Wavefunctions(GroundState(fine))


def test_energies_degeneracies_and_states_are_those_of_pw(coarse_and_fine, tmp_path):
    """From so coarse a mesh and so low a cut-off, the local bases do not suffice, and must notice that."""
    coarse, exact = coarse_and_fine
    found = Wavefunctions(interpolated.Interpolator(coarse, BANDS + 2, Job(tmp_path)).on_mesh(Mesh((4, 4, 4))))
    ours, theirs = (each.energies_kn[:, :BANDS] for each in (found, exact))
    np.testing.assert_allclose(ours * units.HARTREE_EV, theirs * units.HARTREE_EV, atol=0.004)
    np.testing.assert_array_equal(set_labels(ours), set_labels(theirs))
    for each in (found, exact):
        each.load(4)
    for point in found.stars.irreducible:
        shared = overlaps(found.states(point, slice(4)), exact.states(point, slice(4)), np.zeros(3))
        assert np.linalg.svd(shared, compute_uv=False).min() > 0.999


def test_a_mesh_of_stored_points_needs_no_hamiltonian(coarse_and_fine, tmp_path, monkeypatch):
    monkeypatch.setattr(interpolated, "Hamiltonian", None)
    fine = coarse_and_fine[1]
    found = Wavefunctions(interpolated.Interpolator(fine.ground_state, BANDS, Job(tmp_path)).on_mesh(Mesh((2, 2, 2))))
    np.testing.assert_array_equal(found.energies(0), fine.energies(0))


def test_a_sketch_has_the_energies_and_velocities_of_the_local_bases(coarse_and_fine, tmp_path, monkeypatch):
    coarse, fine = coarse_and_fine
    monkeypatch.setattr(interpolated, "LARGEST_ERROR", np.inf)
    monkeypatch.setattr(interpolated.Interpolator, "_breaks_symmetry", lambda *_: False)
    interpolator = interpolated.Interpolator(coarse, BANDS, Job(tmp_path))
    _, energies_kn, velocities_kamn = interpolator.sketch(fine.mesh)
    unpolished, full = interpolator.on_mesh(fine.mesh), slice(coarse.valence_bands)
    np.testing.assert_allclose(energies_kn, unpolished.energies_kn, atol=0.05 / units.HARTREE_EV)
    for index, velocities_amn in enumerate(velocities_kamn):
        # Summed over the full bands, the squares do not depend on the gauge.
        exact_amn = coarse.velocities(unpolished.states(index, full.stop))
        squares = [(abs(each) ** 2).sum(axis=(1, 2)) for each in (velocities_amn[:, full, full], exact_amn)]
        np.testing.assert_allclose(*squares, rtol=0.05, atol=0.01)
