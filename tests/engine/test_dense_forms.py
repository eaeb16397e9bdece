"""Each fast stage against the plain equations, on a shifted, uneven mesh of a crystal without inversion."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from aiida_tdbse.engine import units
from aiida_tdbse.engine.gw.correlation import POLE_DAMPING
from tests.support.dense import Dense
from tests.support.engine import HARTREE_CUTOFF_RY, SCISSOR_EV, SCREENING_CUTOFF_RY, pulse


@pytest.fixture(scope="module")
def study(study_of):
    return study_of("triclinic")


@pytest.fixture(scope="module")
def dense(study_of, study):
    return Dense(study_of("triclinic", symmetry=False).ground_state, study.bands, SCREENING_CUTOFF_RY)


def test_macroscopic_dielectric_constant(study, dense):
    direction = np.array([2, -1, 2]) / 3
    expected = 1 / dense.inverse_epsilon(np.zeros(3), 0, direction)[0, 0].real
    assert direction @ study.screening.optical_limit().tensor[0] @ direction == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("k", "band"), [(0, 3), (4, 4)])
def test_self_energy(study, dense, k, band):
    geometry, energy, step = study.screening.geometry, dense.energies[k, band], 1e-4
    place = geometry.stars.star_of[geometry.mesh.index(dense.k[k])], band + 1 - study.window[0]
    exchange, correlation = dense.self_energy(k, band, energy, POLE_DAMPING)
    slope = (dense.self_energy(k, band, energy + step, POLE_DAMPING)[1] - correlation) / step
    assert study.g0w0["exchange_ev"][place] == pytest.approx(exchange * units.HARTREE_EV, abs=1e-3)
    assert study.g0w0["correlation_ev"][place] == pytest.approx(correlation * units.HARTREE_EV, abs=1e-3)
    assert study.g0w0["renormalization"][place] == pytest.approx(1 / (1 - slope), abs=1e-3)


@pytest.mark.parametrize("level", ["ip", "hartree", "bse"])
def test_propagation_under_a_strong_pulse(study, dense, level):
    window, direction = slice(study.window[0] - 1, study.window[1]), np.array([2, -1, 2]) / 3
    field = pulse(direction.tolist(), amplitude_v_m=1e10)
    trace = study.propagate(field, level=level, duration_fs=5, dephasing_fs=3, lifetime_fs=10, step_as=10)

    hartree, exchange = dense.kernel(window, HARTREE_CUTOFF_RY)
    kernel = {"ip": 0 * hartree, "hartree": hartree, "bse": hartree + exchange}[level]
    empty = np.arange(dense.bands)[window] >= dense.full
    energies = dense.energies[:, window] + empty * SCISSOR_EV / units.HARTREE_EV
    dipoles, ground, identity = dense.dipoles[:, :, window, window], np.diag(~empty), np.eye(len(empty))
    decay = units.TIME_FS * np.where(identity, 1 / 10, 1 / 3)

    def rate(time, flat):
        change, delay = flat.reshape(kernel.shape[:3]), time * units.TIME_FS - field["center_fs"]
        strength = np.sin(field["photon_ev"] * delay / units.HBAR_EV_FS) * np.exp(-(delay**2) / 2 / 0.6**2)
        coupling = np.einsum("a,kamn->kmn", direction * strength * field["amplitude_v_m"] / units.FIELD_V_M, dipoles)
        h = energies[:, None] * identity + coupling + np.tensordot(kernel, change, axes=3)
        return (-1j * (h @ (ground + change) - (ground + change) @ h) - decay * change).ravel()

    times = trace["time_fs"] / units.TIME_FS
    start = np.zeros(np.prod(kernel.shape[:3]), dtype=complex)
    changes = solve_ivp(rate, times[[0, -1]], start, "DOP853", times, rtol=1e-8, atol=1e-10).y
    changes = changes.reshape(*kernel.shape[:3], -1)
    polarization = -2 / dense.volume * np.einsum("kamn,knmt->ta", dipoles, changes).real * units.POLARIZATION_C_M2
    excited = 100 * np.einsum("kmmt,m->t", changes, empty).real / len(dense.k) / dense.full
    assert excited.max() > 1
    np.testing.assert_allclose(trace["polarization_c_m2"], polarization, atol=2e-4 * abs(polarization).max())
    np.testing.assert_allclose(trace["nc_percent"], excited, atol=2e-4 * excited.max())
