"""A case file of tiny silicon through the daemon, SSH and Slurm, with the portable engine."""

import hashlib
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.cmdline.utils.common import get_workchain_report
from aiida.manage import get_manager
from click.testing import CliRunner

from aiida_tdbse.cli.main import main
from tests.support.plugin.graph import jobs_of
from tests.support.samples import PULSE, write_case

from .conftest import wait_until


def test_the_clusters_python_has_no_aiida(python):
    for package in ("aiida", "aiida_tdbse"):
        run = subprocess.run([python, "-c", f"import {package}"], cwd="/", env={}, capture_output=True, text=True)
        assert f"No module named '{package}'" in run.stderr


def test_a_sweep_outlives_its_daemon_and_leaves_its_large_files_on_the_cluster(codes, computer, daemon, tmp_path):
    case = write_case(
        tmp_path,
        fields=[PULSE],
        sweep={"photon_ev": [3, 4], "fluence_mj_cm2": [1e-4, 1e-3]},
        computer=computer.label,
        jobs={"queue": "short", "wall_hours": 0.2, "batch_size": 2, "stash": str(tmp_path / "stash"), "memory_gb": 1.5},
        stages={"g0w0": {"ranks_per_machine": 2, "threads": 1}},
    )
    said = CliRunner().invoke(main, ["run", str(case), "--submit"], catch_exceptions=False).output
    node = orm.load_node(re.search(r"Submitted workflow (\d+)", said)[1])
    wait_until(lambda: node.is_terminated or any(job.get_job_id() for job in jobs_of(node, "propagation")))
    daemon.stop_daemon(wait=True, timeout=60)
    assert not node.is_terminated, get_workchain_report(node, "REPORT")
    daemon.start_daemon(timeout=60)
    wait_until(lambda: node.is_terminated)
    assert node.is_finished_ok, get_workchain_report(node, "REPORT")

    assert CliRunner().invoke(main, ["export", str(node.pk), "--output", str(tmp_path / "out")]).exit_code == 0
    excited = np.genfromtxt(tmp_path / "out" / "sweep.csv", delimiter=",", names=True)["nc_percent"]
    assert (len(excited), excited[1::2]) == (4, pytest.approx(10 * excited[::2], rel=0.01))

    jobs = [each for each in node.called_descendants if isinstance(each, orm.CalcJobNode)]
    scripts = [job.base.repository.get_object_content("_aiidasubmit.sh") for job in jobs]
    assert len(jobs) == 7
    assert all("#SBATCH --partition=short" in script for script in scripts)
    assert sum("'-np' '2'" in script and "g0w0" in script for script in scripts) == 1
    folders = [Path(job.get_remote_workdir()) for job in jobs]
    assert not [path for folder in folders for path in folder.rglob("*.nbc")]
    assert list(Path.home().glob(".cache/aiida-tdbse/engine-*/**/*.nbc"))

    # The repository names each object by its SHA-256, so a copy under any name would show.
    stored = set(get_manager().get_profile_storage().get_repository().list_objects())
    for pattern in ("wfc*", "screening.h5", "kernel.h5"):
        large = {digest(path) for folder in folders for path in folder.rglob(pattern)}
        assert not large & stored
        assert large & {digest(path) for path in (tmp_path / "stash").rglob(pattern)}
    assert {digest(path) for folder in folders for path in folder.glob("*-results.h5")} <= stored


def digest(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()
