"""The installed command, as a user meets it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from aiida import orm
from click.testing import CliRunner

from aiida_tdbse.cli import localhost
from aiida_tdbse.cli.main import main

from .samples import PULSE, SCISSOR, write_case

COMMAND = Path(sys.executable).with_name("aiida-tdbse")


def environment(home):
    """Without the environment's scripts on PATH, unless pw.x is among them."""
    folders = [Path(part) for part in os.environ["PATH"].split(os.pathsep)]
    path = [str(part) for part in folders if part != COMMAND.parent or (part / "pw.x").exists()]
    return os.environ | {"AIIDA_PATH": str(home), "PATH": os.pathsep.join(path)}


def command(home, *arguments):
    return subprocess.run([COMMAND, *arguments], env=environment(home), capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    home = tmp_path_factory.mktemp("new user")
    case = write_case(home, **SCISSOR)
    result = command(home, "run", case, "--output", home / "my results")
    assert result.returncode == 0, result.stderr
    return home, result.stdout


def test_a_first_run_sets_itself_up_and_writes_all_files(first_run):
    home, said = first_run
    assert "Made 'tdbse' (SQLite, ZeroMQ)" in said
    folder = home / "my results"
    for name, columns in {
        "quasiparticles": "k1,k2,k3,band,ks_ev,qp_ev",
        "trace-bse": "time_fs,px_c_m2,py_c_m2,pz_c_m2,nc_percent",
        "spectrum-bse": "energy_ev,eps_re,eps_im",
    }.items():
        assert (folder / f"{name}.csv").read_text().startswith(columns)
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert set(summary["seconds"]) == {"screening", "kernel", "propagation"}
    assert summary["qp_gap_ev"] == pytest.approx(summary["ks_gap_ev"] + 0.7)
    table = np.genfromtxt(folder / "quasiparticles.csv", delimiter=",", names=True)
    assert table["ks_ev"][table["band"] <= 4].max() == 0
    assert table["qp_ev"] - table["ks_ev"] == pytest.approx(0.7 * (table["band"] > 4), abs=1e-5)


def test_export_writes_the_same_files_later(first_run):
    home, said = first_run
    pk = re.search(r"results of workflow (\d+)", said)[1]
    assert command(home, "export", pk, "--output", home / "again").returncode == 0
    first, again = ({file.name: file.read_bytes() for file in (home / x).iterdir()} for x in ("my results", "again"))
    assert first == again


def test_a_rerun_into_the_same_folder_computes_only_what_is_new(first_run, tmp_path):
    home, _ = first_run
    shutil.copytree(home / "my results", tmp_path / "out")
    case = write_case(tmp_path, **SCISSOR, fields=[PULSE], sweep={"photon_ev": [3, 4], "amplitude_v_m": [1e7, 1e8]})
    result = command(home, "run", case, "--output", tmp_path / "out")
    assert re.findall(r"(\w+) +started", result.stdout) == ["propagation"], result.stderr
    assert {file.name for file in (tmp_path / "out").glob("[st]*.csv")} == {"sweep.csv"}
    assert (tmp_path / "out" / "sweep-map.png").exists()
    text = (tmp_path / "out" / "sweep.csv").read_text()
    assert text.startswith("level,photon_ev,amplitude_v_m,intensity_kw_cm2,fluence_mj_cm2,nc_percent")
    table = np.genfromtxt(text.splitlines(), delimiter=",", names=True, dtype=None)
    assert table["photon_ev"].tolist() == [3, 3, 4, 4]
    assert table["nc_percent"][1::2] == pytest.approx(100 * table["nc_percent"][::2], rel=0.02)


def test_check_prints_a_full_case_and_leaves_no_profile(tmp_path):
    case = write_case(tmp_path, propagation={"duration_fs": 1})
    result = command(tmp_path, "check", case)
    assert yaml.safe_load(result.stdout)["quasiparticles"] == {"method": "g0w0"}
    assert re.search(r"# kernel +\d+ +\d", result.stdout)
    assert "ends too soon" in result.stderr
    config = json.loads((tmp_path / ".aiida" / "config.json").read_text())
    assert not config["profiles"] and not config.get("default_profile")


def test_a_second_run_sets_up_nothing_and_submit_needs_the_daemon(first_run):
    home, _ = first_run
    config = (home / ".aiida" / "config.json").read_text()
    result = command(home, "run", home / "my case.yaml", "--submit")
    assert (result.returncode, result.stdout) == (1, "")
    assert "daemon start" in result.stderr
    assert (home / ".aiida" / "config.json").read_text() == config


def test_an_interrupt_stops_the_running_job(first_run, tmp_path):
    home, _ = first_run
    case = write_case(tmp_path, dft={"cutoff_ry": 150, "kmesh": [12, 12, 12]})
    arguments = [COMMAND, "run", case, "--cores", "1", "--output", tmp_path]

    def running():
        found = psutil.process_iter(["name", "cwd"])
        return [p for p in found if p.info["name"] == "pw.x" and (p.info["cwd"] or "").startswith(str(home))]

    with subprocess.Popen(arguments, env=environment(home), stderr=subprocess.PIPE, text=True) as process:
        while not (jobs := running()):
            assert process.poll() is None
            time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert "interrupted" in process.communicate(timeout=120)[1]
    assert process.returncode == 1
    psutil.wait_procs(jobs, timeout=5)
    assert not running()


def test_bad_input_is_refused_before_a_profile_is_made(tmp_path):
    result = command(tmp_path, "run", write_case(tmp_path), "--output", tmp_path / "my case.yaml" / "out")
    assert result.returncode == 1
    assert result.stderr.startswith("Error: cannot write to the folder")
    assert not (tmp_path / ".aiida" / "config.json").exists()


def invoke(*arguments):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert isinstance(result.exception, SystemExit | None)
    return result


def test_faults_give_a_message(profile, tmp_path):
    case = write_case(tmp_path, codes={"pw": "absent"})
    for arguments, message in [
        (["run", tmp_path / "absent.yaml"], "cannot read"),
        (["run", case], "verdi code list"),
        (["run", case, "--profile", "absent"], "choose one of tdbse"),
        (["export", "999999"], "999999"),
        (["export", orm.Int(1).store().pk], "not a pipeline"),
    ]:
        result = invoke(*arguments, "--output", tmp_path)
        assert result.exit_code == 1
        assert message in result.output


def test_an_export_replaces_an_earlier_one_but_not_the_users_files(silicon, tmp_path):
    (tmp_path / "summary.json").write_text('{"files": ["spectrum-hartree.csv"]}')
    (tmp_path / "spectrum-hartree.csv").touch()
    (tmp_path / "spectrum-measured.csv").touch()
    assert invoke("export", silicon.uuid, "--output", tmp_path).exit_code == 0
    assert {file.stem for file in tmp_path.glob("spectrum-*")} == {"spectrum-bse", "spectrum-ip", "spectrum-measured"}
    assert (tmp_path / "trace-bse-pulse.csv").exists()


def test_another_installation_gets_its_own_code(engine_code, tmp_path, monkeypatch):
    (tmp_path / "tdbse-engine").touch(mode=0o755)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "executable", str(tmp_path / "python"))
        other = localhost.engine_code()
    assert Path(other.filepath_executable) == tmp_path / "tdbse-engine"
    assert other.label != engine_code.label
    assert localhost.engine_code().uuid == engine_code.uuid


def test_a_slow_localhost_is_left_as_it_is(engine_code):
    host = engine_code.computer
    interval = host.get_minimum_job_poll_interval()
    host.set_minimum_job_poll_interval(30)
    try:
        assert localhost.computer().label == "tdbse-localhost"
        assert localhost.computer().label == "tdbse-localhost"
        assert host.get_minimum_job_poll_interval() == 30
    finally:
        host.set_minimum_job_poll_interval(interval)


def test_a_serial_pw_runs_without_mpirun(profile, tmp_path, monkeypatch):
    (tmp_path / "pw.x").write_text("#!/bin/sh\necho Serial version\n")
    (tmp_path / "pw.x").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert localhost.pw_code().with_mpi is False


def test_the_plugin_imports_neither_numba_nor_matplotlib():
    script = (
        "import sys, importlib.metadata as m, aiida_tdbse.cli.export, aiida_tdbse.cli.launch\n"
        "[e.load() for e in m.distribution('aiida-tdbse').entry_points if e.group.startswith('aiida.')]\n"
        "print(sorted({'numba', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
