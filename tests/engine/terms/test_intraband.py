"""The intraband term, and the susceptibilities that need it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from aiida_tdbse.engine import units
from aiida_tdbse.engine.analysis.fields import Drive
from aiida_tdbse.engine.analysis.harmonics import Measurement
from aiida_tdbse.engine.crystal.cell import Crystal
from aiida_tdbse.engine.crystal.geometry import Geometry
from aiida_tdbse.engine.crystal.mesh import Mesh
from aiida_tdbse.engine.crystal.stencil import Stencil
from aiida_tdbse.engine.crystal.symmetry import find_group
from aiida_tdbse.engine.errors import InvalidInput
from aiida_tdbse.engine.model.sector import Sector
from aiida_tdbse.engine.parameters.fields import ContinuousWave
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.terms.derivative import CovariantDerivative
from tests.support.crystals import SAMPLES
from tests.support.engine import Study, kick, pulse
from tests.support.second_order import sum_over_states

DIAGONAL = (1.0, 1.0, 1.0)


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.tuples(*[st.sampled_from([1, 4, 7])] * 3))
def test_stencil_differentiates_quartics_in_any_cell(seed, size):
    random = np.random.default_rng(seed)
    crystal = Crystal(np.eye(3) + random.uniform(-0.4, 0.4, (3, 3)), np.zeros((1, 3)), ("X",))
    stencil = Stencil.of(Geometry(crystal, Mesh(size), find_group(crystal, rotations=False)))
    slope, sampled = random.standard_normal(3), crystal.reciprocal[np.array(size) > 1]
    gradient = (1 + stencil.steps_bc @ crystal.reciprocal @ slope) ** 4 @ stencil.weights_ba
    np.testing.assert_allclose(sampled @ gradient, 4 * sampled @ slope, rtol=1e-6, atol=1e-6)


def test_derivative_is_antisymmetric_where_bands_leave_the_window(study_of):
    sector = Sector(study_of("shifted-silicon").kernel.model, (0,))
    matrix = CovariantDerivative(sector)(sector.model.stencil.weights_ba @ [1, 2, 3], np.eye(sector.size))
    assert abs(matrix + matrix.T).max() < 1e-4 * abs(matrix).max()


def test_linear_response_is_the_same_with_and_without(study_of):
    weak = kick((1, 1, 1), strength_v_fs_m=1e4)
    on, off = (study_of("zincblende").propagate(weak, duration_fs=5, intraband=flag) for flag in (True, False))
    for key in ("polarization_c_m2", "current_a_m2"):
        np.testing.assert_allclose(on[key], off[key], atol=1e-4 * abs(off[key]).max())


def test_kick_is_the_limit_of_a_short_pulse(study_of):
    study, pump, sigma_fs = study_of("zincblende"), pulse(DIAGONAL, amplitude_v_m=3e9), 0.002
    blip = pulse(DIAGONAL, photon_ev=1e-3, phase_deg=90, sigma_fs=sigma_fs, center_fs=3, amplitude_v_m=1e11)
    sudden = kick(DIAGONAL, time_fs=3, strength_v_fs_m=1e11 * sigma_fs * np.sqrt(2 * np.pi))
    smooth, exact = (
        study.propagate(pump, last, duration_fs=3.2, intraband=True, level="ip") for last in (blip, sudden)
    )
    for key in ("polarization_c_m2", "nc_percent"):
        np.testing.assert_allclose(exact[key][-1], smooth[key][-1], rtol=2e-3)


def test_field_across_a_mesh_of_one_point_is_refused(study_of):
    with pytest.raises(InvalidInput, match="several k-points along the field"):
        study_of("triclinic").propagate(pulse((1, 1, -1)), duration_fs=1, intraband=True)


def test_strong_field_on_a_small_mesh_and_window_warns(study_of):
    trace = study_of("zincblende").propagate(pulse(photon_ev=9), duration_fs=5, intraband=True)
    assert [warning.split(":")[0] for warning in trace["warnings"]] == [
        "The mesh is too coarse for the intraband motion",
        "The band window may be too small for the field",
    ]


@pytest.mark.parametrize("photons_ev", [(1.1,), (1.1, 1.8), (1.8, 1.1)])
def test_measurement_reads_an_anharmonic_oscillator(photons_ev):
    """x″ + 2γx′ + ω₀²x + a x² = E has susceptibilities in closed form."""
    measurement = Measurement(photons_ev, ((1, 0, 0),) * len(photons_ev), amplitude_v_m=1, dephasing_fs=1)
    times, traces = np.arange(0, measurement.duration_fs, 0.05), []
    for fields in measurement.runs():
        waves = Drive([ContinuousWave(**field) for field in fields], times[-1])
        fine = np.linspace(0, times[-1], 40001)
        force = waves(fine)[:, 0]

        def rate(t, y, force=force, fine=fine):
            return y[1], np.interp(t, fine, force) - 2 * y[1] - 36 * y[0] - 10 * y[0] ** 2

        x = solve_ivp(rate, times[[0, -1]], [0, 0], "RK45", times, first_step=0.02, max_step=0.02, rtol=1, atol=1).y[0]
        traces.append((times, units.VACUUM_PERMITTIVITY_F_M * x[:, None]))

    def linear(omega):
        return 1 / (36 - omega**2 - 2j * omega)

    def second(first, other):
        return -10 * linear(first + other) * linear(first) * linear(other)

    one, two = np.array(photons_ev)[[0, -1]] / units.HBAR_EV_FS
    expected = {
        "second_harmonic": second(one, one),
        "rectification": second(one, -one),
        "third_harmonic": -20 * linear(3 * one) * linear(one) * second(one, one),
        "sum_frequency": second(one, two),
        "difference_frequency": second(one, -two),
    }
    found = measurement.susceptibilities(traces)
    assert len(found) == (3 if len(photons_ev) == 1 else 2)
    for name, (weak, _) in found.items():
        assert weak[0] == pytest.approx(expected[name], rel=5e-3), name


def test_photons_that_mix_onto_each_other_are_refused():
    with pytest.raises(ValueError, match="nearly 1, 2 or 3"):
        Measurement((1.0, 2.0), (DIAGONAL, DIAGONAL), 1e8, 5)


def second_harmonic(study, direction, **parameters):
    return study.measure(Measurement((1.5,), (direction,), 5e8, 1.5), **parameters)["second_harmonic"]


def test_second_harmonic_obeys_the_point_group(study_of):
    """Without the engine's own use of symmetry, which would enforce much of this."""
    plain = study_of("zincblende", symmetry=False)
    along_xy, along_x = (second_harmonic(plain, direction) for direction in ((1, 1, 0), (1, 0, 0)))
    forbidden = [*along_xy[:2], *along_x, *second_harmonic(study_of("silicon", symmetry=False), (1, 2, 3))]
    assert abs(along_xy[2]) > 1e-12
    assert max(map(abs, forbidden)) < 2e-3 * abs(along_xy[2])


def test_second_harmonic_of_silicon_carbide_equals_the_sum_over_states(tmp_path):
    ground_state = GroundState(replace(SAMPLES["zincblende"], kmesh=(10, 10, 10), bands=16).save_folder(tmp_path))
    study = Study(ground_state, 16, (1, 8), tmp_path)
    study.screening = None
    # Along the diagonal, P_x = 2 χ_xyz E_y E_z = (2/3) χ_xyz E².
    found = 1.5 * second_harmonic(study, DIAGONAL, level="ip", scissor_ev=0, step_as=50)[0]
    assert found == pytest.approx(sum_over_states(ground_state, 8, [1.5], units.HBAR_EV_FS / 1.5)[0], rel=0.1)
