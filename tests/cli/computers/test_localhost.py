import os
import sys
from pathlib import Path

from aiida_tdbse.cli.computers import localhost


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
