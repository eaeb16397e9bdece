"""The engine's own step is accurate and no shorter than it need be, and a user's is judged."""

from dataclasses import replace

import numpy as np
import pytest

from aiida_tdbse.engine.analysis.fields import Drive
from aiida_tdbse.engine.analysis.spectrum import dielectric_function, dielectric_tensor_of_poles
from aiida_tdbse.engine.dynamics import timestep
from aiida_tdbse.engine.dynamics.timestep import time_grid
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.parameters.fields import GaussianPulse, Kick
from aiida_tdbse.engine.parameters.propagation import PropagationParameters, SpectrumParameters
from aiida_tdbse.engine.terms.levels import terms_of
from tests.support.engine import kick, pulse

CONDITIONS = [{}, {"dephasing_fs": 3, "lifetime_fs": 10}]


def strong(amplitude_v_m):
    return pulse(photon_ev=3, sigma_fs=1, center_fs=4, amplitude_v_m=amplitude_v_m)


def about_the_step(trace):
    return [text for text in trace["warnings"] if "too long" in text]


@pytest.mark.parametrize("conditions", CONDITIONS)
@pytest.mark.parametrize(("amplitude_v_m", "too_long_as"), [(2.7e10, 100), (1e11, 25)])
def test_the_engines_step_is_right_and_a_long_one_is_warned_of(study_of, amplitude_v_m, too_long_as, conditions):
    own, long, short = (
        study_of("silicon").propagate(strong(amplitude_v_m), scissor_ev=0.7, duration_fs=8, step_as=step, **conditions)
        for step in (None, too_long_as, too_long_as / 16)
    )
    assert own["final_nc_percent"] == pytest.approx(short["final_nc_percent"], rel=5e-3)
    assert long["final_nc_percent"] != pytest.approx(short["final_nc_percent"], rel=0.01)
    assert [len(about_the_step(trace)) for trace in (own, long, short)] == [0, 1, 0]


@pytest.mark.parametrize("conditions", [*CONDITIONS, {"intraband": True}, {"intraband": True, "dephasing_fs": 3}])
def test_the_stated_error_is_that_of_the_carriers(study_of, conditions):
    field = pulse(photon_ev=11, sigma_fs=1, center_fs=4, amplitude_v_m=2e9)
    long, short = (study_of("zincblende").propagate(field, duration_fs=8, step_as=s, **conditions) for s in (100, 10))
    error = abs(long["final_nc_percent"] - short["final_nc_percent"]) / short["nc_percent"].max()
    assert error / 3 < long["step_error"] < 3 * error
    assert short["step_error"] < 1e-3 * long["step_error"]


def test_a_kick_gives_the_spectrum_of_the_bse_also_beyond_half_the_sampling_rate(study_of, monkeypatch):
    monkeypatch.setattr(timestep, "DENSE_MESH_POINTS", 1)
    study, settings = study_of("silicon"), SpectrumParameters(broadening_ev=0.3, max_ev=38)
    trace, excitons = study.propagate(kick(), duration_fs=22), study.excitons()
    response = (trace[name] for name in ("time_fs", "polarization_c_m2", "current_a_m2"))
    found = dielectric_function(*response, Kick(direction=(1, 0, 0)), settings)
    poles = excitons["pole_energies_ev"], excitons["pole_strengths"], excitons["cell_volume_a3"]
    expected = dielectric_tensor_of_poles(*poles, settings)[:, 0, 0]
    assert (trace["step_as"], trace["warnings"]) == (100, [])
    np.testing.assert_allclose(found, expected, atol=5e-3 * expected.imag.max())


def test_a_step_that_folds_transitions_into_the_spectrum_is_warned_of(study_of):
    trace = study_of("silicon").propagate(kick(), level="ip", scissor_ev=30, duration_fs=2, step_as=100)
    assert "false lines" in about_the_step(trace)[0]


def test_a_huge_dipole_at_one_point_only_has_to_stay_stable(study_of):
    kernel, parameters = study_of("zincblende").kernel, PropagationParameters(duration_fs=5)
    drive = Drive([GaussianPulse(**strong(3e10))], 5)

    def step_fs(first_entries, factor):
        dipoles = kernel.model.dipoles.copy()
        dipoles[:first_entries] *= factor
        sector = Sector(replace(kernel.model, dipoles=dipoles), (0,))
        return time_grid(terms_of("ip", sector, kernel), drive, parameters).step_fs

    assert step_fs(kernel.model.layout.offsets[1], 30) > 3 * step_fs(None, 30)
