"""The compressed exchange on interpolated states, against the dense kernel on the same mesh."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from ase.build import bulk

from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles
from aiida_tdbse.engine.kernel import forms
from aiida_tdbse.engine.kernel.sector import Sector
from aiida_tdbse.engine.parameters.stages import SpectrumParameters
from aiida_tdbse.engine.states.ground_state import GroundState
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
def both_forms(tmp_path_factory, study_of):
    """On a mesh that is twice as fine as the coarse one, which is here much coarser than the default."""

    @cache
    def make(name):
        if name == "spinors":
            study, mesh, width = study_of("spinor-zincblende"), (6, 6, 6), 17
        else:
            folder = tmp_path_factory.mktemp("carbide")
            save_folder = run_pw(folder, bulk("SiC", "zincblende", a=4.36), 14, (4, 4, 4), 18)
            study, mesh, width = Study(GroundState(save_folder), 14, (2, 6), folder), (8, 8, 8), 20
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(forms, "COARSE_WIDTH", width)
            pair = [with_form(study, tmp_path_factory.mktemp(f), f, kmesh=mesh) for f in ("dense", "compressed")]
            assert [each.kernel.exchange for each in pair] == ["dense", "compressed"]
        assert 8 * np.prod(pair[1].results("kernel")["compression_kmesh"]) <= np.prod(mesh) * 2.4
        return pair

    return make


@pytest.mark.parametrize("name", ["scalar", "spinors"])
def test_spectrum_and_first_exciton(both_forms, name):
    exact, found = (study.excitons(solver="davidson", excitons=3, resolution_ev=0.2) for study in both_forms(name))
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


def test_strong_pulse_without_inversion(both_forms):
    field = pulse(amplitude_v_m=1e10, photon_ev=8)
    exact, found = (study.propagate(field, duration_fs=7, step_as=20) for study in both_forms("scalar"))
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


def test_engine_compresses_what_would_not_fit(study_of, tmp_path, monkeypatch):
    assert study_of("silicon").kernel.exchange == "dense"
    monkeypatch.setattr(forms, "LARGEST_DENSE_BYTES", 1000)
    assert replace(study_of("silicon"), folder=tmp_path).kernel.exchange == "compressed"
