"""Spinors against the scalar engine, pw.x, and their own invariances."""

import json
import os
import signal
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from aiida_tdbse.engine.analysis.spectrum import dielectric_tensor_of_poles, kick_susceptibility
from aiida_tdbse.engine.gw.stage import run_g0w0
from aiida_tdbse.engine.model.hermitian import to_real
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.propagation import SpectrumParameters
from aiida_tdbse.engine.parameters.screening import G0w0Parameters, ScreeningParameters
from aiida_tdbse.engine.runtime.tasks import Job
from aiida_tdbse.engine.screening.file import Screening
from aiida_tdbse.engine.screening.stage import run_screening
from aiida_tdbse.engine.states import bands
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.engine.states.wavefunctions import Wavefunctions
from tests.support.crystals import SLOW_LIGHT, distorted_silicon_carbide
from tests.support.engine import HARTREE_CUTOFF_RY, SCREENING_CUTOFF_RY, kick, pulse
from tests.support.invariance import Scrambled, assert_same_observables
from tests.support.processes import ENGINE, LOCAL_MPI, contents, stop_midway
from tests.support.pseudos import debian_pseudo, relativistic
from tests.support.pw import kpoint_list, run_step

SPECTRUM = SpectrumParameters(broadening_ev=0.2, max_ev=20)
DAMPED = {"duration_fs": 6, "dephasing_fs": 4, "lifetime_fs": 20, "step_as": 20}
CIRCULAR = pulse((1, 0, 0), ellipticity=1, minor_direction=(0, 1, 0), amplitude_v_m=3e9)


def tensor(excitons):
    poles = excitons["pole_energies_ev"], excitons["pole_strengths"]
    return dielectric_tensor_of_poles(*poles, excitons["cell_volume_a3"], SPECTRUM)


def assert_same_traces(first, second, tolerance):
    for name in ("polarization_c_m2", "current_a_m2", "nc_percent"):
        np.testing.assert_allclose(first[name], second[name], atol=tolerance * abs(second[name]).max(), err_msg=name)


def test_uncoupled_spinors_give_the_scalar_results(study_of):
    scalar, spinor = study_of("silicon"), study_of("uncoupled-spinors")
    tensors = [study.screening.optical_limit().tensor for study in (spinor, scalar)]
    np.testing.assert_allclose(*tensors, atol=1e-4 * tensors[1].max())
    np.testing.assert_allclose(spinor.g0w0["qp_ev"], scalar.g0w0["qp_ev"].repeat(2, axis=1), atol=2e-3)
    for intraband in (False, True):
        traces = [study.propagate(pulse(), intraband=intraband, **DAMPED) for study in (spinor, scalar)]
        assert traces[1]["final_nc_percent"] > 0.01
        assert_same_traces(*traces, 5e-4)
        assert traces[0]["energy_ev"] == pytest.approx(traces[1]["energy_ev"], abs=5e-4 * traces[1]["energy_ev"].max())


def test_uncoupled_spinors_reach_the_scalar_basis_limit(study_of, tmp_path):
    def energies_ev(name):
        study, job = replace(study_of(name), folder=tmp_path), Job(tmp_path)
        parameters = ScreeningParameters(bands=study.bands, cutoff_ry=3, basis_limit={"probes": 16})
        run_screening(study.ground_state, parameters, job)
        run_g0w0(study.ground_state, Screening.load(tmp_path / "screening.h5"), G0w0Parameters(bands=study.window), job)
        return study.results("g0w0")["qp_ev"]

    np.testing.assert_allclose(energies_ev("uncoupled-spinors"), energies_ev("silicon").repeat(2, axis=1), atol=5e-3)


def test_uncoupled_spinors_add_three_dark_triplets_to_each_singlet(study_of):
    scalar, spinor = (study_of(name).excitons(solver="full") for name in ("silicon", "uncoupled-spinors"))
    np.testing.assert_allclose(tensor(spinor), tensor(scalar), atol=1e-3 * abs(tensor(scalar)).max())
    others_ev = spinor["pole_energies_ev"]
    assert len(others_ev) == 4 * len(scalar["pole_energies_ev"])
    for singlet_ev in scalar["pole_energies_ev"]:
        nearest = abs(others_ev - singlet_ev).argmin()
        assert others_ev[nearest] == pytest.approx(singlet_ev, abs=1e-3)
        others_ev = np.delete(others_ev, nearest)
    assert np.ptp(others_ev.reshape(-1, 3), axis=1).max() < 1e-3
    # Only singlets feel the repulsive Hartree term, so the lowest level is a triplet.
    assert spinor["lowest_ev"] < scalar["lowest_ev"] - 0.005
    assert spinor["degeneracies"][0] % 3 == 0
    assert spinor["oscillator_strengths"][0].sum() < 1e-6 * spinor["oscillator_strengths"].max()


@pytest.mark.parametrize(
    ("name", "direction", "symmetries"), [("spinor-silicon", (1, -1, 0), 2), ("spinor-zincblende", (1, 1, 1), 6)]
)
def test_symmetry_changes_nothing(study_of, name, direction, symmetries):
    studies = study_of(name), study_of(name, symmetry=False)
    reduced, plain = assert_same_observables(*studies, direction)
    assert (reduced["symmetries"], plain["symmetries"]) == (symmetries, 1)
    for field in (pulse(direction, amplitude_v_m=3e9), CIRCULAR):
        assert_same_traces(*(study.propagate(field, intraband=True, **DAMPED) for study in studies), 5e-4)


def test_mixing_the_kramers_pairs_changes_nothing(study_of, tmp_path):
    study = study_of("spinor-silicon")
    assert np.ptp(study.ground_state.energies_kn.reshape(-1, 2), axis=1).max() < 1e-6
    mixed = replace(study, ground_state=Scrambled(study.ground_state), folder=tmp_path)
    assert_same_observables(study, mixed, (0, 0, 1))
    assert_same_traces(*(each.propagate(CIRCULAR, intraband=True, **DAMPED) for each in (study, mixed)), 5e-4)
    np.testing.assert_allclose(study.excitons()["pole_energies_ev"], mixed.excitons()["pole_energies_ev"], atol=1e-4)


def test_the_unfolded_spin_is_that_of_the_unfolded_states(study_of):
    study = study_of("spinor-zincblende")
    model, wavefunctions = study.kernel.model, Wavefunctions(study.ground_state)
    wavefunctions.load(study.bands)
    for point, star in enumerate(model.geometry.stars.star_of):
        spin_amn = wavefunctions.states(point, model.layout.bands[star]).spin_matrices()
        stored = model.spins[model.layout.entries(np.array([point])).ravel()]
        np.testing.assert_allclose(stored.T, to_real(spin_amn).reshape(3, -1), atol=1e-5)


@pytest.mark.parametrize("source", ["both", "Si_r.upf", "Si.rel-pbe-rrkj.UPF"])
def test_velocities_are_the_slopes_of_the_bands_of_pw(source, tmp_path):
    if source == "both":
        pseudos = {element: relativistic(tmp_path, element, SLOW_LIGHT) for element in ("Si", "C")}
    else:  # several projectors for each j, and version 1; beside a scalar carbon
        pseudos = {"Si": debian_pseudo(source)}
    atoms, count, step = distorted_silicon_carbide(), 12, 2e-5
    system = {"input_dft": "PZ", "nosym": True, "noncolin": True, "lspinorb": True, "nbnd": count}
    run_step(tmp_path, "scf", atoms, 12, "K_POINTS automatic\n1 1 1 1 0 0", pseudos, system)
    ground = GroundState(run_step(tmp_path, "nscf", atoms, 12, "K_POINTS automatic\n3 1 1 0 1 0", pseudos, system))
    states = ground.states(1, count)
    velocity_cn = np.einsum("cnn->cn", ground.velocities(states)).real

    steps_cc = step * np.linalg.inv(ground.crystal.reciprocal)
    card = kpoint_list(np.vstack([states.k + steps_cc, states.k - steps_cc]))
    entries = ElementTree.parse(
        run_step(tmp_path, "bands", atoms, 12, card, pseudos, system) / "data-file-schema.xml"
    ).findall(".//ks_energies")
    energies_kn = np.array([entry.findtext("eigenvalues").split() for entry in entries], float)
    slopes_cn = (energies_kn[:3] - energies_kn[3:]) / (2 * step)
    np.testing.assert_allclose(velocity_cn, slopes_cn, rtol=0, atol=3e-6)
    assert abs(slopes_cn[:, ::2] - slopes_cn[:, 1::2]).max() > 1e-4  # the coupling is what was tested


@pytest.mark.parametrize("name", ["spinor-silicon", "spinor-zincblende"])
def test_a_kick_gives_the_spectrum_of_the_bse(study_of, name):
    trace = study_of(name).propagate(kick(), duration_fs=40, step_as=25)
    arrays = (trace[name] for name in ("time_fs", "polarization_c_m2", "current_a_m2"))
    column = np.eye(3)[0] + kick_susceptibility(*arrays, Kick(direction=(1, 0, 0)), SPECTRUM)
    expected = tensor(study_of(name).excitons())[:, :, 0]
    assert abs(column.imag - expected.imag).sum() < 0.005 * expected[:, 0].imag.sum()
    assert column[0, 0].real == pytest.approx(expected[0, 0].real, rel=1e-3)


def test_no_result_hangs_on_the_thresholds_for_near_levels(study_of, tmp_path, monkeypatch):
    def results(study):
        traces = [study.propagate(pulse((1, 1, 1)), intraband=intraband, **DAMPED) for intraband in (False, True)]
        return study.g0w0["qp_ev"], tensor(study.excitons()), traces

    study = study_of("barely-split")
    splittings = np.diff(study.ground_state.energies_kn[:, study.window[0] - 1 : study.window[1]]) / bands.DEGENERACY
    assert ((splittings > 1) & (splittings < 5)).any()
    energies_ev, epsilon, traces = results(study)
    monkeypatch.setattr(bands, "DEGENERACY", 5 * bands.DEGENERACY)
    monkeypatch.setattr("aiida_tdbse.engine.states.wavefunctions.SLOW_SPLITTING", 2 * bands.SLOW_SPLITTING)
    other_ev, other_epsilon, other_traces = results(replace(study, folder=tmp_path))
    np.testing.assert_allclose(other_ev, energies_ev, atol=2e-3)
    np.testing.assert_allclose(other_epsilon, epsilon, atol=1e-4 * abs(epsilon).max())
    for pair in zip(other_traces, traces, strict=True):
        assert_same_traces(*pair, 1e-4)


@pytest.mark.parametrize("stage", ["screening", "g0w0", "kernel"])
def test_a_killed_stage_goes_on_with_two_ranks(study_of, tmp_path, stage):
    pytest.importorskip("mpi4py")
    study = study_of("spinor-zincblende")
    parameters = {
        "screening": {"bands": study.bands, "cutoff_ry": SCREENING_CUTOFF_RY},
        "g0w0": {"bands": study.window},
        "kernel": {"bands": study.window, "hartree_cutoff_ry": HARTREE_CUTOFF_RY},
    }
    inputs = {"save_folder": study.ground_state.folder.path, "parameters": parameters[stage], "threads": 1}
    if stage != "screening":
        inputs["screening_file"] = study.kernel.path.with_name("screening.h5")

    def command(name, **more):
        (tmp_path / name).mkdir()
        (tmp_path / name / "input.json").write_text(json.dumps(inputs | more, default=str))
        return [*ENGINE, stage, str(tmp_path / name / "input.json")]

    assert stop_midway(command("killed"), signal.SIGKILL) == -signal.SIGKILL
    assert list((tmp_path / "killed").glob("*-checkpoints/*.h5"))
    again = ["mpirun", "-np", "2", *command("again", mpi=True, restart_folder="../killed")]
    subprocess.run(again, env=os.environ | LOCAL_MPI, check=True)
    assert study.g0w0 and study.kernel
    found, expected = contents(tmp_path / "again"), contents(study.folder)
    assert found
    for name, values in found.items():
        np.testing.assert_allclose(1.0 * values, expected[name], atol=1e-5 * abs(1.0 * values).max(), err_msg=name)
