import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

from aiida_tdbse.engine.analysis.fields import Drive, Waveform
from aiida_tdbse.engine.parameters.fields import ContinuousWave, GaussianPulse, TabulatedField

TIMES = np.linspace(0, 60, 12001)
SHAPE = {"direction": (2, 0, 0), "minor_direction": (0, 3, 0), "photon_ev": 3, "sigma_fs": 5, "center_fs": 30}


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.floats(-1, 1), st.floats(-180, 180), st.floats(-0.05, 0.05), st.floats(1e-3, 1e3))
def test_the_three_strengths_name_the_same_pulse(ellipticity, phase, chirp, fluence):
    shape = SHAPE | {"ellipticity": ellipticity, "phase_deg": phase, "chirp_ev_fs": chirp}
    wave = Waveform(GaussianPulse(**shape, fluence_mj_cm2=fluence), 60)
    joules_m2 = constants.epsilon_0 * constants.c * np.trapezoid((wave(TIMES) ** 2).sum(axis=1), TIMES * 1e-15)
    assert joules_m2 / 10 == pytest.approx(fluence, rel=1e-6)
    assert wave.strengths["intensity_kw_cm2"] * 1e7 * np.sqrt(np.pi) * 5e-15 == pytest.approx(joules_m2, rel=1e-6)
    for key, value in wave.strengths.items():
        assert Waveform(GaussianPulse(**shape, **{key: value}), 60).strengths == pytest.approx(wave.strengths)


def test_circular_wave_keeps_its_length_and_turns_major_into_minor():
    axes = {"direction": (1, 0, 0), "minor_direction": (0, 1, 0), "ellipticity": 1}
    field = Waveform(ContinuousWave(**axes, photon_ev=2, amplitude_v_m=1e8, ramp_fs=4), 60)(TIMES)
    np.testing.assert_allclose(np.linalg.norm(field[TIMES > 4], axis=1), 1e8 / np.sqrt(2))
    assert not field[0].any()
    assert (np.cross(field[1:-1], field[2:])[:, 2] > 0).all()


def test_chirp_is_the_rise_of_the_photon_energy():
    field = Waveform(GaussianPulse(**SHAPE, ellipticity=1, chirp_ev_fs=0.04, amplitude_v_m=1), 60)(TIMES)
    photon_ev = np.gradient(np.unwrap(np.arctan2(field[:, 1], field[:, 0])), TIMES) * 0.6582119569
    np.testing.assert_allclose(photon_ev, 3 + 0.04 * (TIMES - 30), atol=1e-3)


def test_table_reproduces_a_pulse_and_adds_to_it():
    pulse = GaussianPulse(**SHAPE, ellipticity=0.5, amplitude_v_m=1e8)
    wave = Waveform(pulse, 60)
    table = TabulatedField(time_fs=TIMES[::10].tolist(), field_v_m=(-wave(TIMES[::10])).tolist())
    drive = Drive([pulse, table], 60)
    assert abs(drive(TIMES)).max() < 1e4
    assert len(drive.waveforms[1].directions) == 2
    assert drive.describe()[1]["fluence_mj_cm2"] == pytest.approx(wave.strengths["fluence_mj_cm2"], rel=1e-4)


@pytest.mark.parametrize(("center_fs", "words"), [(5, "before the run starts"), (55, "The run ends before")])
def test_pulse_that_does_not_fit_the_run_warns(center_fs, words):
    (warning,) = Drive([GaussianPulse(**SHAPE | {"center_fs": center_fs}, amplitude_v_m=1)], 60).warnings()
    assert words in warning
