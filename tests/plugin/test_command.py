"""The installed command, as a user meets it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import yaml
from aiida import orm
from click.testing import CliRunner

from aiida_tdbse.cli.computers import localhost
from aiida_tdbse.cli.main import main

from .samples import write_case

COMMAND = Path(sys.executable).with_name("aiida-tdbse")


def environment(home):
    """Without the environment's scripts on PATH, unless pw.x is among them."""
    folders = [Path(part) for part in os.environ["PATH"].split(os.pathsep)]
    path = [str(part) for part in folders if part != COMMAND.parent or (part / "pw.x").exists()]
    return os.environ | {"AIIDA_PATH": str(home), "PATH": os.pathsep.join(path)}


def command(home, *arguments):
    return subprocess.run([COMMAND, *arguments], env=environment(home), capture_output=True, text=True, timeout=600)


def test_check_prints_a_full_case_and_leaves_no_profile(tmp_path):
    case = write_case(tmp_path, propagation={"duration_fs": 1})
    result = command(tmp_path, "check", case)
    assert yaml.safe_load(result.stdout)["quasiparticles"] == {"method": "g0w0"}
    assert re.search(r"# kernel +\d+ +\d", result.stdout)
    assert "ends too soon" in result.stderr
    config = json.loads((tmp_path / ".aiida" / "config.json").read_text())
    assert not config["profiles"] and not config.get("default_profile")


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
        "import sys, importlib.metadata as m\n"
        "import aiida_tdbse.cli.results.export, aiida_tdbse.cli.case.launch\n"
        "[e.load() for e in m.distribution('aiida-tdbse').entry_points if e.group.startswith('aiida.')]\n"
        "print(sorted({'numba', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
