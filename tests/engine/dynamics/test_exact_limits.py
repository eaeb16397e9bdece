"""The propagation where its answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from aiida_tdbse.engine import units
from tests.support.engine import SCISSOR_EV, kick, pulse


def test_rabi_oscillation(study_of, tmp_path):
    """Without a kernel, two bands at one k are a two-level system."""
    study = replace(study_of("triclinic"), window=(4, 5), folder=tmp_path)
    kernel = study.kernel
    gap_ev = np.diff(kernel.model.window.energies_kn[0, 3:5])[0] * units.HARTREE_EV + SCISSOR_EV
    dipole, amplitude_v_m, ramp_fs = np.sqrt((kernel.model.dipoles[1:3, 0] ** 2).mean()), 3e8, 2
    period_fs = 2 * np.pi / (dipole * amplitude_v_m / units.FIELD_V_M) * units.TIME_FS
    times = (ramp_fs / 2 + np.linspace(0.1, 1, 10) * period_fs).tolist()
    wave = {"kind": "cw", "direction": (1, 0, 0), "photon_ev": gap_ev, "amplitude_v_m": amplitude_v_m, "ramp_fs": 2}
    trace = study.propagate(wave, level="ip", duration_fs=times[-1], occupations_at_fs=times)
    expected = np.sin(np.pi * (trace["occupation_time_fs"] - ramp_fs / 2) / period_fs) ** 2
    np.testing.assert_allclose(trace["occupations"][:, 0, 1], expected, atol=5e-3)


@pytest.mark.parametrize("level", ["hartree", "bse"])
def test_weak_pulse_is_absorbed_as_the_linear_spectrum_says(study_of, level):
    study = study_of("zincblende")
    excitons = study.excitons(level)
    field = pulse(photon_ev=excitons["first_bright_ev"] + 1, sigma_fs=1, center_fs=6, amplitude_v_m=1e6)
    trace = study.propagate(field, level=level, duration_fs=12, step_as=20)

    # A line of strength f takes f |E(ω)|²/2 from the field.
    frequencies = excitons["pole_energies_ev"] / units.HBAR_EV_FS
    spectrum = np.exp(1j * np.outer(frequencies, trace["time_fs"])) @ trace["field_v_m"][:, 0] * trace["time_fs"][1]
    taken = excitons["pole_strengths"][:, 0, 0] * abs(spectrum / units.FIELD_V_M / units.TIME_FS) ** 2 / 2
    expected_ev = taken.sum() * units.HARTREE_EV
    assert trace["absorbed_ev"][-1] == pytest.approx(expected_ev, rel=2e-3)
    assert trace["energy_ev"][-1] == pytest.approx(expected_ev, rel=2e-3)
    excitons_per_cell = (taken / excitons["pole_energies_ev"]).sum() * units.HARTREE_EV
    assert trace["final_nc_percent"] == pytest.approx(100 * excitons_per_cell / 8, rel=0.02)


@pytest.mark.parametrize("level", ["ip", "hartree", "bse"])
def test_without_damping_trace_purity_and_energy_are_conserved(study_of, level):
    field = pulse(amplitude_v_m=1e10, center_fs=4)
    trace = study_of("zincblende").propagate(field, level=level, duration_fs=16, step_as=10)
    after = trace["energy_ev"][trace["time_fs"] > 8]
    assert trace["nc_percent"].max() > 1
    assert trace["trace_drift"] < 1e-12
    assert trace["purity_drift"] < 1e-5
    assert np.ptp(after) < 1e-4 * after.mean()
    assert trace["absorbed_ev"][-1] == pytest.approx(after.mean(), rel=1e-3)
    assert -1e-6 < trace["lowest_occupation"] <= trace["highest_occupation"] < 1 + 1e-6


@pytest.mark.parametrize("level", ["ip", "bse"])
def test_integrator_is_of_fourth_order(study_of, level):
    def polarization(step_as):
        trace = study_of("zincblende").propagate(pulse(amplitude_v_m=1e10), level=level, duration_fs=5, step_as=step_as)
        return trace["polarization_c_m2"][np.isclose(trace["time_fs"] * 10, np.rint(trace["time_fs"] * 10))]

    coarse, middle, fine = map(polarization, (12.5, 6.25, 3.125))
    assert np.log2(np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine)) == pytest.approx(4, abs=0.3)


def test_current_is_the_slope_of_the_polarization(study_of):
    trace = study_of("zincblende").propagate(pulse(), duration_fs=5, dephasing_fs=2, lifetime_fs=5)
    spline = make_interp_spline(trace["time_fs"], trace["polarization_c_m2"], 7)
    slope = spline(trace["time_fs"], nu=1)[10:-10] * 1e15
    np.testing.assert_allclose(trace["current_a_m2"][10:-10], slope, atol=2e-3 * abs(slope).max())


def test_decay_times_by_band(study_of):
    """Without a kernel and a field, each element decays on its own."""
    study, strong = study_of("triclinic"), kick(strength_v_fs_m=1e9)
    free = study.propagate(strong, level="ip", duration_fs=4)
    damping = {"dephasing_fs": 1, "band_dephasing_fs": {3: 2, 4: 2, 5: 4, 6: 4}, "band_lifetime_fs": {5: 2, 6: 8}}
    damped = study.propagate(strong, level="ip", duration_fs=4, occupations_at_fs=[0, 4], **damping)
    start, end = damped["occupations"]
    np.testing.assert_allclose(end, start * np.exp([0, 0, -2, -0.5]), rtol=1e-9)
    expected = free["polarization_c_m2"] * np.exp(-free["time_fs"] * (1 / 2 + 1 / 4) / 2)[:, None]
    np.testing.assert_allclose(damped["polarization_c_m2"], expected, atol=0.03 * abs(expected).max())
    assert "too many for a linear spectrum" in free["warnings"][0]


def test_a_run_does_not_depend_on_its_batch(study_of):
    study = study_of("zincblende")
    runs = {"a": [pulse()], "b": [pulse(photon_ev=8), kick(time_fs=1.3)], "c": [pulse((0, 1, 1))]}
    together = study.propagate_many(runs, duration_fs=5)
    for label, fields in runs.items():
        alone = study.propagate(*fields, duration_fs=5)["polarization_c_m2"]
        np.testing.assert_allclose(together[label]["polarization_c_m2"], alone, atol=1e-5 * abs(alone).max())
