"""`tdbse-engine`, as used without AiiDA."""

import json
import subprocess
import sys

import h5py
import numpy as np
import pytest

from aiida_tdbse.engine.__main__ import run as main
from tests.support.engine import kick, pulse, read_group


def run(folder, stage, **inputs):
    """The exit status, and the error's label and message."""
    path, error_file = folder / f"{stage}.json", folder / f"{stage}-error.json"
    path.write_text(json.dumps(inputs, default=str))
    status = main([stage, str(path)])
    return status, *(json.loads(error_file.read_text()).values() if error_file.exists() else ())


def test_four_stages_in_one_folder(save_folder_of, tmp_path):
    parents = {"save_folder": save_folder_of("silicon"), "screening_file": "screening.h5"}
    assert run(tmp_path, "screening", save_folder=parents["save_folder"], parameters={"bands": 12, "cutoff_ry": 3}) == (
        0,
    )
    assert run(tmp_path, "g0w0", **parents, parameters={"bands": [1, 8]}) == (0,)
    assert run(tmp_path, "kernel", **parents, parameters={"bands": [2, 7], "hartree_cutoff_ry": 4}) == (0,)
    inputs = {"kernel_file": "kernel.h5", "quasiparticles": "g0w0-results.h5", "runs": {"main": [kick()]}}
    assert run(tmp_path, "propagation", **inputs, parameters={"duration_fs": 1}) == (0,)
    with h5py.File(tmp_path / "g0w0-results.h5") as g0w0, h5py.File(tmp_path / "propagation-results.h5") as dynamics:
        assert read_group(dynamics)["qp_gap_ev"] == pytest.approx(read_group(g0w0)["qp_gap_ev"])
        assert read_group(g0w0)["qp_gap_ev"] > read_group(g0w0)["ks_gap_ev"]
        assert dynamics["traces/bse/main/polarization_c_m2"].attrs["units"] == "C/m^2"


@pytest.mark.parametrize(
    ("stage", "parameters", "words"),
    [
        ("screening", {"bands": 12, "cutof_ry": 3}, "nearest known key is 'cutoff_ry'"),
        ("screening", {"bands": 99, "cutoff_ry": 3}, "pw.x computed 16"),
        ("screening", {"bands": 4, "cutoff_ry": 3}, "no empty band"),
        ("kernel", {"bands": [5, 8], "hartree_cutoff_ry": 4}, "smallest window is [4, 5]"),
        ("kernel", {"bands": [1, 16], "hartree_cutoff_ry": 4}, "at least 17 bands"),
        ("kernel", {"bands": [1, 8], "hartree_cutoff_ry": 0.1}, "holds no G"),
    ],
)
def test_bad_parameters_are_named(save_folder_of, tmp_path, stage, parameters, words):
    status, label, message = run(tmp_path, stage, save_folder=save_folder_of("silicon"), parameters=parameters)
    assert (status, label) == (2, "INVALID_INPUT")
    assert words in message


def test_screening_of_another_crystal_is_refused(save_folder_of, study_of, tmp_path):
    inputs = {"screening_file": study_of("zincblende").kernel.path.with_name("screening.h5")}
    _, _, message = run(tmp_path, "g0w0", save_folder=save_folder_of("silicon"), **inputs, parameters={"bands": [1, 8]})
    assert "another crystal" in message


def propagation(kernel_file, scissor_ev=3, runs=None, **parameters):
    return {
        "kernel_file": kernel_file,
        "quasiparticles": {"scissor_ev": scissor_ev},
        "parameters": {"duration_fs": 5, **parameters},
        "runs": runs or {"main": [kick()]},
    }


def test_missing_and_truncated_parents(study_of, tmp_path):
    assert run(tmp_path, "propagation", **propagation("kernel.h5"))[1] == "MISSING_PARENT"
    whole = study_of("silicon").kernel.path.read_bytes()
    (tmp_path / "kernel.h5").write_bytes(whole[: len(whole) // 2])
    assert run(tmp_path, "propagation", **propagation("kernel.h5"))[1] == "CORRUPT_FILE"


def test_exciton_below_zero_is_an_unstable_ground_state(study_of, tmp_path):
    kernel = study_of("helix").kernel
    energies_ev, full = kernel.model.window.energies_kn * 27.2114, kernel.model.window.valence_bands
    nearly_closed = 0.05 - energies_ev[:, full].min()
    _, label, message = run(tmp_path, "propagation", **propagation(kernel.path, nearly_closed))
    assert (label, "imaginary" in message) == ("UNSTABLE_GROUND_STATE", True)


def test_unstable_run_loses_no_other(study_of, tmp_path):
    runs = {"weak": [pulse(amplitude_v_m=1e7)], "strong": [pulse(amplitude_v_m=1e12)]}
    inputs = propagation(study_of("silicon").kernel.path, runs=runs, step_as=50)
    assert run(tmp_path, "propagation", **inputs)[1] == "UNSTABLE_PROPAGATION"
    with h5py.File(tmp_path / "propagation-results.h5") as file:
        assert list(file["traces/bse"]) == ["weak"]
        assert np.isfinite(file["traces/bse/weak/polarization_c_m2"]).all()


def test_engine_does_not_import_aiida():
    check = """
import importlib, pkgutil, sys
from aiida_tdbse import engine
for module in pkgutil.walk_packages(engine.__path__, "aiida_tdbse.engine."):
    importlib.import_module(module.name)
assert "aiida_tdbse.engine.gw.stage" in sys.modules
assert "aiida" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
