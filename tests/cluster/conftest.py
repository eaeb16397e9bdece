"""A PostgreSQL and RabbitMQ profile, its daemon, and a computer behind SSH and Slurm."""

import os
import shutil
import sys
import time
import uuid
from pathlib import Path

import psycopg
import pytest
from aiida import orm
from aiida.engine.daemon.client import DaemonClient
from aiida.tools.pytest_fixtures import aiida_config_factory, aiida_profile_factory  # noqa: F401
from click.testing import CliRunner

from aiida_tdbse.cli.computers import remote
from aiida_tdbse.cli.main import main

from .pythons import python_with

# The services have a network of their own, where their usual ports are free.
POSTGRES = {
    "hostname": "127.0.0.1",
    "port": 5432,
    "username": "postgres",
    "password": "",
    "engine": "postgresql_psycopg",
}


def pytest_collection_modifyitems(items):
    """Warnings from inside AiiDA and its SSH library, which users do not see."""
    ignored = "DSA is deprecated", "Creating AiiDA configuration folder"
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings(*(f"ignore:{start}" for start in ignored)))


@pytest.fixture(scope="package")
def profile(aiida_config_factory, aiida_profile_factory, tmp_path_factory):  # noqa: F811
    if "TDBSE_SERVICES" not in os.environ:
        pytest.skip("needs `scripts/services run -- pytest tests/cluster`")
    folder, database = tmp_path_factory.mktemp("aiida"), f"aiida_{uuid.uuid4().hex}"
    with psycopg.connect(host=POSTGRES["hostname"], user=POSTGRES["username"], autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {database}")
    storage = {f"database_{key}": value for key, value in (POSTGRES | {"name": database}).items()}
    storage["repository_uri"] = (folder / "repository").as_uri()
    backends = {"storage_backend": "core.psql_dos", "storage_config": storage, "broker_backend": "core.rabbitmq"}
    with aiida_config_factory(folder) as config, aiida_profile_factory(config, **backends) as profile:
        # The queue of a test profile expires, with its tasks, while the daemon is down.
        profile.is_test_profile = False
        config.set_option("warnings.rabbitmq_version", False)
        config.set_option("runner.poll.interval", 1)
        config.store()
        yield profile


@pytest.fixture(scope="package")
def daemon(profile):
    with pytest.MonkeyPatch.context() as patch:
        # AiiDA looks for verdi on PATH, once, on import.
        patch.setattr("aiida.engine.daemon.client.VERDI_BIN", str(Path(sys.executable).with_name("verdi")))
        client = DaemonClient(profile)
        client.start_daemon(timeout=60)
        yield client
        client.stop_daemon(wait=True, timeout=60)


def wait_until(condition, seconds=480):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.25)


@pytest.fixture
def computer(profile, tmp_path):
    """A new one for each test, with two cores and 4000 MB."""
    label = f"cluster-{uuid.uuid4().hex[:8]}"
    host = orm.Computer(label, "localhost", "", "core.ssh_async", "core.slurm", str(tmp_path / "{username}")).store()
    host.set_minimum_job_poll_interval(0.5)
    host.set_default_mpiprocs_per_machine(1)
    host.set_mpirun_command(["mpirun", "--allow-run-as-root", "--bind-to", "none", "-np", "{tot_num_mpiprocs}"])
    host.configure(safe_interval=0)
    return host


@pytest.fixture(scope="package")
def python(tmp_path_factory):
    """The cluster's Python, at a path that needs quoting."""
    return python_with(tmp_path_factory.mktemp("python") / "it's $mine", [*remote.LIBRARIES, "mpi4py"])


@pytest.fixture
def register(computer):
    """Runs the command on `computer`. A traceback fails the test."""
    return lambda *arguments: CliRunner().invoke(
        main, ["register", computer.label, *map(str, arguments)], catch_exceptions=False
    )


@pytest.fixture
def codes(computer, register, python):
    """pw.x and the portable engine."""
    result = register("--python", python, "--pw", shutil.which("pw.x"), "--pw-prepend-text", "export OMP_NUM_THREADS=1")
    assert result.exit_code == 0, result.output
    return orm.load_code(f"pw@{computer.label}"), orm.load_code(f"tdbse-engine@{computer.label}")
