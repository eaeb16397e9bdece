"""Gaps, spectra and a strong pulse against Yambo's recorded results. Each limit lies just above the present error."""

from functools import cache
from pathlib import Path

import ase.io
import h5py
import numpy as np
import pytest
import yaml

from aiida_tdbse.engine.analysis import spectrum
from aiida_tdbse.engine.parameters.fields import Kick
from aiida_tdbse.engine.parameters.stages import SpectrumParameters
from aiida_tdbse.engine.run import run_stage
from aiida_tdbse.engine.stages import INPUTS
from benchmarks import deviations
from tests.support.pw import run_pw

CASES = Path(__file__).parents[1] / "fixtures" / "yambo"
SPARE_BANDS = 4


def read_case(crystal, name):
    return yaml.safe_load((CASES / crystal / f"{name}.yaml").read_text())


def run(folder, stage, **inputs):
    run_stage(INPUTS[stage](threads=1, **inputs), folder)
    return folder / f"{stage}-results.h5"


def exceeded(errors, **limits):
    assert set(errors) == set(limits)
    return {name: error for name, error in errors.items() if not error <= limits[name]}


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The folder with a crystal's ground state, screening and kernel, which all its cases share."""

    @cache
    def prepare(crystal):
        case, folder = read_case(crystal, "gw"), tmp_path_factory.mktemp(crystal)
        atoms, bands = ase.io.read(CASES / crystal / case["structure"]), case["screening"]["bands"] + SPARE_BANDS
        states = {"save_folder": run_pw(folder, atoms, case["dft"]["cutoff_ry"], case["dft"]["kmesh"], bands)}
        run(folder, "screening", parameters=case["screening"], **states)
        states["screening_file"] = "screening.h5"
        run(folder, "kernel", parameters=case["kernel"], **states)
        return folder, states

    return prepare


@pytest.fixture(scope="module")
def traces(prepared):
    """The arrays of a case's run, by level."""

    @cache
    def propagate(crystal, name):
        case = read_case(crystal, name)
        inputs = {"parameters": case["propagation"], "runs": {"main": case["fields"]}}
        inputs["quasiparticles"] = {"scissor_ev": case["quasiparticles"]["scissor_ev"]}
        with h5py.File(run(prepared(crystal)[0], "propagation", kernel_file="kernel.h5", **inputs)) as file:
            return {level: {k: v[()] for k, v in runs["main"].items()} for level, runs in file["traces"].items()}

    return propagate


@pytest.mark.parametrize(("crystal", "gap_ev", "rms_ev"), [("silicon", 0.014, 0.010), ("hbn-small", 0.005, 0.019)])
def test_quasiparticles(prepared, crystal, gap_ev, rms_ev):
    folder, states = prepared(crystal)
    window = {"bands": read_case(crystal, "gw")["kernel"]["bands"]}
    with h5py.File(run(folder, "g0w0", parameters=window, **states)) as file:
        ours = {name: file[name][()].ravel() for name in ("ks_ev", "qp_ev")}
        ours["band"] = np.resize(file["bands"][()], len(ours["ks_ev"]))
    errors = deviations.of_quasiparticles(ours, deviations.read_table(CASES / crystal / "gw" / "quasiparticles.csv"))
    assert not exceeded(errors, ks_ev=2e-4, direct_gap_ev=gap_ev, rms_ev=rms_ev)


@pytest.mark.parametrize(
    ("crystal", "level", "limits"),
    [
        ("silicon", "bse", {"peak_ev": 0.011, "l1": 0.005, "static": 0.002}),
        ("silicon", "hartree", {"peak_ev": 0.011, "l1": 0.008, "static": 0.0005}),
        ("hbn-small", "bse", {"peak_ev": 0.011, "l1": 0.04, "static": 0.004}),
        ("hbn-small", "hartree", {"peak_ev": 0.011, "l1": 0.006, "static": 0.003}),
    ],
)
def test_absorption(traces, crystal, level, limits):
    case, trace = read_case(crystal, "absorption"), traces(crystal, "absorption")[level]
    settings, response = SpectrumParameters(**case["spectrum"]), ("time_fs", "polarization_c_m2", "current_a_m2")
    epsilon = spectrum.dielectric_function(*(trace[name] for name in response), Kick(**case["fields"][0]), settings)
    ours = {"energy_ev": spectrum.energy_grid(settings), "eps_re": epsilon.real, "eps_im": epsilon.imag}
    theirs = deviations.read_table(CASES / crystal / "absorption" / f"spectrum-{level}.csv")
    assert not exceeded(deviations.of_spectrum(ours, theirs), **limits)


def test_a_strong_pulse(traces):
    trace = traces("hbn-small", "pulse")["bse"]
    theirs = deviations.read_table(CASES / "hbn-small" / "pulse" / "trace-bse.csv")
    errors = deviations.of_trace(trace | {"px_c_m2": trace["polarization_c_m2"][:, 0]}, theirs)
    assert not exceeded(errors, px_c_m2=0.013, nc_percent=0.017)
