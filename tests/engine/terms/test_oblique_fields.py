"""Fields that leave the plane of a layer, and results that must not depend on how the layer lies."""

import ase
import ase.cell
import numpy as np
import pytest

from aiida_tdbse.engine.analysis.harmonics import Measurement
from aiida_tdbse.engine.model.heights import heights
from aiida_tdbse.engine.parameters.screening import ScreeningParameters
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.stage import run_screening
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SLOW_LIGHT, Sample
from tests.support.engine import Study, kick, pulse


def study_of_layer(folder, sample, axis):
    study = Study(GroundState(sample.save_folder(folder)), sample.bands, sample.window, folder)
    parameters = ScreeningParameters(bands=sample.bands, cutoff_ry=1, isolated_axis=axis)
    run_screening(study.ground_state, parameters, Job(folder))
    study.screening = Screening.load(folder / "screening.h5")
    return study


def buckled(symbols, a, axis=2):
    """Its lattice vectors and its Cartesian axes are both turned round, until the open one is `axis`."""
    cell = ase.cell.Cell.fromcellpar([a, a, 9.5, 90, 90, 120])[:]
    positions = np.array([[2 / 3, 1 / 3, 0.3], [1 / 3, 2 / 3, 0.34]])
    turned = np.roll(positions, axis - 2, axis=1)
    return ase.Atoms(symbols, scaled_positions=turned, cell=np.roll(cell, axis - 2, axis=(0, 1)))


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    sample = Sample(buckled("BN", 2.5), 22, (6, 6, 1), (0, 0, 0), 8, (2, 5))
    return study_of_layer(tmp_path_factory.mktemp("layer"), sample, 2)


def test_heights_are_the_dipoles_that_the_velocities_give(layer):
    wavefunctions, full = Wavefunctions(layer.ground_state), slice(4)
    wavefunctions.load(4)
    for star, states in enumerate(wavefunctions.irreducible_states):
        apart_mn = abs(np.subtract.outer(*[wavefunctions.energies_kn[star, full]] * 2)) > 0.03
        found_mn = heights(states, wavefunctions.crystal, 2) * wavefunctions.crystal.cell[2, 2]
        np.testing.assert_allclose(found_mn[apart_mn], wavefunctions.dipoles(star, full)[2][apart_mn], atol=0.02)
        assert abs(found_mn[apart_mn]).max() > 0.3


def test_the_linear_response_is_that_without_the_intraband_term(layer):
    weak = kick((1, 0, 1), strength_v_fs_m=1e4)
    on, off = (layer.propagate(weak, duration_fs=3, intraband=flag)["polarization_c_m2"] for flag in (True, False))
    assert abs(off[:, 2]).max() > 0.01 * abs(off).max()
    np.testing.assert_allclose(on, off, atol=1e-4 * abs(off).max())


def test_far_below_the_gap_the_second_harmonic_has_kleinmans_symmetry(layer):
    """χ_zxx comes from the heights of the carriers, and χ_xzx from the current that a field across the layer drives."""

    def second_harmonic(direction):
        return layer.measure(Measurement((0.5,), (direction,), 5e8, 8), level="ip")["second_harmonic"].real

    along_x, up, down = map(second_harmonic, [(1, 0, 0), (1, 0, 1), (1, 0, -1)])
    assert abs(along_x[2]) > 1e-14
    assert (up[0] - down[0]) / 2 == pytest.approx(along_x[2], rel=0.1)


@pytest.mark.long
def test_spins_count_along_the_normal_whichever_lattice_vector_is_open(tmp_path):
    found = []
    for axis in (2, 0):
        mesh, x, y = (np.roll(each, axis - 2).tolist() for each in ([3, 3, 1], [1, 0, 0], [0, 1, 0]))
        sample = Sample(buckled("SiC", 3.1, axis), 12, tuple(mesh), (0, 0, 0), 7, (4, 5)).with_spinors(SLOW_LIGHT)
        study = study_of_layer(tmp_path / str(axis), sample, axis)
        field = pulse(x, minor_direction=y, ellipticity=1, photon_ev=5, amplitude_v_m=1e9)
        trace = study.propagate(field, duration_fs=5, occupations_at_fs=[5], level="ip")
        spins = study.results("kernel")["spin_z"], trace["occupation_spin_z"][0]
        flips = study.excitons()["spin_flip_share"][:4]
        found.append(
            [*(np.sort(each, axis=0) for each in spins), np.sort(trace["carriers_percent"][-1], axis=0), flips]
        )
    assert abs(found[0][0]).max() > 0.4
    for along_z, along_x in zip(*found, strict=True):
        np.testing.assert_allclose(along_x, along_z, atol=0.01 * abs(along_z).max())
