"""The compressed exchange on interpolated states, against the dense kernel on the same mesh."""

from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk

from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles
from aiida_tdbse.engine.kernel import forms
from aiida_tdbse.engine.kernel.compressed.frame import Frame
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.engine import Study, pulse
from tests.support.pw import run_pw


def with_form(study, folder, exchange, **options):
    other = replace(study, folder=folder, kernel_options={"exchange": exchange, **options})
    other.screening = study.screening
    return other


def matrix(study):
    sector = Sector(study.kernel.model, (0,))
    out = np.empty((sector.size, sector.size))
    study.kernel.exchange_operator(sector, 1).bind(np.eye(sector.size), out)()
    factor = study.kernel.hartree_factor(sector) * study.kernel.holds_hartree_in_exchange
    return out - factor @ factor.T


@pytest.fixture(scope="module")
def both_forms(tmp_path_factory):
    """8×8×8 on a coarse mesh of 4×4×4, which is much coarser than the default."""
    folder = tmp_path_factory.mktemp("carbide")
    save_folder = run_pw(folder, bulk("SiC", "zincblende", a=4.36), 14, (4, 4, 4), 18)
    study = Study(GroundState(save_folder), 14, (2, 6), folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(forms, "COARSE_WIDTH", 20)
        pair = [with_form(study, tmp_path_factory.mktemp(f), f, kmesh=(8, 8, 8)) for f in ("dense", "compressed")]
        assert [each.kernel.exchange for each in pair] == ["dense", "compressed"]
    assert pair[1].results("kernel")["compression_kmesh"] == [4, 4, 4]
    return pair


@pytest.mark.parametrize(("name", "window"), [("silicon", (2, 5)), ("spinor-zincblende", (7, 12))])
def test_across_the_gap_the_short_cut_gives_the_same_elements(study_of, tmp_path, name, window):
    """The windows cut degenerate sets, and have their fewer bands on opposite sides of the gap."""
    kernel = with_form(replace(study_of(name), window=window), tmp_path, "compressed").kernel
    sector = Sector(kernel.model, (0,))
    state = np.random.default_rng(0).normal(size=(sector.size, 1)) * sector.across_gap_w[:, None]
    whole, across = np.empty((2, *state.shape))
    kernel.exchange_operator(sector, 1).bind(state, whole)()
    replace(kernel, is_across_gap=True).exchange_operator(sector, 2).bind(state, across)()
    assert abs(across - whole * sector.across_gap_w[:, None]).max() < 1e-5 * abs(whole).max()


def test_spectrum_and_first_exciton(both_forms):
    exact, found = (study.excitons(solver="lanczos", resolution_ev=0.2) for study in both_forms)
    exact_eps, found_eps = (
        dielectric_tensor_of_poles(
            each["pole_energies_ev"],
            each["pole_strengths"],
            each["cell_volume_a3"],
            SpectrumParameters(broadening_ev=0.2),
        )[:, 0, 0].imag
        for each in (exact, found)
    )
    assert exact["binding_ev"] > 0.1
    assert abs(found_eps - exact_eps).sum() < 0.02 * exact_eps.sum()
    assert found["lowest_ev"] == pytest.approx(exact["lowest_ev"], abs=0.01)


def test_the_frame_of_spinors_holds_their_values_at_every_k(study_of):
    """It is made at irreducible k-points and turned to the rest, with time reversal and the spin's rotation."""
    wavefunctions, layout = (
        Wavefunctions(study_of("spinor-zincblende").ground_state),
        study_of("spinor-zincblende").kernel.model.layout,
    )
    wavefunctions.load(max(bands.stop for bands in layout.bands))
    frame = Frame.fitted(wavefunctions, layout, 12)
    for point, c_an in enumerate(frame.coefficients(wavefunctions, layout)):
        states = wavefunctions.states(point, layout.bands[wavefunctions.stars.star_of[point]])
        values_nsa = states.components_nsG @ np.exp(2j * np.pi * (states.k + states.miller_Gc) @ frame.points_ac.T)
        values_an = (values_nsa * np.sqrt(frame.weights_a)).T.reshape(len(c_an), -1)
        # Making the columns orthonormal mixes them a little, and leaves each with its own phase.
        shared = c_an[:, : values_an.shape[1]].conj().T @ values_an
        np.testing.assert_allclose(c_an[:, : len(shared)] @ shared, values_an, atol=1e-4)
        np.testing.assert_allclose(np.angle(shared.diagonal()), 0, atol=1e-4)


def test_strong_pulse_without_inversion(both_forms):
    field = pulse(amplitude_v_m=1e10, photon_ev=8)
    exact, found = (study.propagate(field, duration_fs=7, step_as=20) for study in both_forms)
    assert exact["final_nc_percent"] > 1
    assert found["final_nc_percent"] == pytest.approx(exact["final_nc_percent"], rel=0.02)
    difference = found["polarization_c_m2"] - exact["polarization_c_m2"]
    assert np.linalg.norm(difference) < 0.02 * np.linalg.norm(exact["polarization_c_m2"])
    after = found["energy_ev"][found["time_fs"] > 5.5]
    assert found["trace_drift"] < 1e-12
    assert np.ptp(after) < 1e-4 * after.mean()


def test_on_its_coarse_mesh_it_is_the_dense_kernel(study_of, tmp_path):
    """On a shifted, uneven mesh, with a window of several sizes."""
    dense = study_of("shifted-silicon")
    exact, found = matrix(dense), matrix(with_form(dense, tmp_path, "compressed"))
    assert np.linalg.norm(found - exact) < 1e-4 * np.linalg.norm(exact)


def test_it_is_symmetric_on_a_shifted_mesh_with_a_coarser_one(study_of, tmp_path, monkeypatch):
    monkeypatch.setattr(forms, "COARSE_WIDTH", 12)
    dense = study_of("shifted-silicon")
    compressed = with_form(dense, tmp_path, "compressed")
    exact, found = matrix(dense), matrix(compressed)
    assert compressed.results("kernel")["compression_kmesh"] == [2, 2, 2]
    assert abs(found - found.T).max() < 1e-4 * abs(found).max()
    assert np.linalg.norm(found - exact) < 0.25 * np.linalg.norm(exact)
