"""The terminator, against sums over many more bands."""

import numpy as np
import pytest

from aiida_tdbse.engine.parameters.stages import ScreeningParameters
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.polarizability import Polarizability
from aiida_tdbse.engine.screening.stage import run_screening
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SAMPLES, distorted_silicon_carbide
from tests.support.engine import Study
from tests.support.pw import run_pw

FEW, MANY, CUTOFF_RY = 24, 130, 6


@pytest.fixture(scope="module")
def ground_state(tmp_path_factory):
    """Without inversion, so that a wrong conjugate shows."""
    return GroundState(run_pw(tmp_path_factory.mktemp("bands"), distorted_silicon_carbide(), 32, (2, 2, 1), MANY + 2))


def corrected(ground_state, bands, terminator, folder, window=(4, 5)):
    parameters = ScreeningParameters(bands=bands, cutoff_ry=CUTOFF_RY, terminator=terminator)
    run_screening(ground_state, parameters, Job(folder))
    study = Study(ground_state, bands, window, folder)
    study.screening = Screening.load(folder / "screening.h5")
    return study.g0w0


@pytest.mark.parametrize("star", [0, 1])
def test_polarizability_nears_that_of_many_bands(ground_state, star):
    body = slice(None) if star else slice(3, None)
    converged, plain, terminated = (
        Polarizability(Wavefunctions(ground_state), bands, CUTOFF_RY, on)(star)["polarizability"][:, body, body]
        for bands, on in ((MANY, False), (FEW, False), (FEW, True))
    )
    assert np.linalg.norm(terminated - converged) < 0.35 * np.linalg.norm(plain - converged)


def test_energies_near_those_of_many_bands(ground_state, tmp_path):
    converged, plain, terminated, both = (
        corrected(ground_state, bands, on, tmp_path)["qp_ev"]
        for bands, on in ((MANY, False), (FEW, False), (FEW, True), (MANY, True))
    )
    assert abs(terminated - converged).max() < 0.25 * abs(plain - converged).max()
    np.testing.assert_allclose(both, converged, atol=0.02)


def test_epsilon_infinity_is_that_of_the_plain_sum(ground_state, tmp_path):
    tensors = []
    for on in (False, True):
        run_screening(ground_state, ScreeningParameters(bands=FEW, cutoff_ry=CUTOFF_RY, terminator=on), Job(tmp_path))
        tensors.append(Screening.load(tmp_path / "screening.h5").optical_limit().tensor)
    np.testing.assert_allclose(*tensors, atol=1e-3)


def test_symmetry_and_gauge_change_nothing(save_folder_of, tmp_path):
    """The last band cuts degenerate sets, which the two runs of pw.x mix differently."""
    sample = SAMPLES["silicon"]
    reduced, full = (
        corrected(GroundState(folder), sample.bands - 1, True, tmp_path, sample.window)
        for folder in (save_folder_of("silicon"), save_folder_of("silicon", symmetry=False))
    )
    same = abs(reduced["kpoints"][:, None] - full["kpoints"]).sum(axis=2).argmin(axis=1)
    np.testing.assert_allclose(reduced["qp_ev"], full["qp_ev"][same], atol=3e-3)
