"""A throw-away AiiDA profile, and one real run of tiny silicon that the tests share."""

import os
import shlex
import sqlite3
from pathlib import Path

import pytest
from aiida import orm
from aiida.manage import get_config
from aiida.plugins import WorkflowFactory
from aiida_pseudo.data.pseudo import UpfData
from sqlalchemy import Pool, event

from aiida_tdbse.cli.computers import localhost
from aiida_tdbse.cli.computers.profile import open_profile
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning.protocols import merge

from .samples import PSEUDOS, PULSE, SILICON, TINY


def pytest_collection_modifyitems(items):
    """Warnings from inside AiiDA and spglib, which users do not see."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings("ignore:Object of type <Db", "ignore:Set OLD_ERROR"))


def unsynced(connection, _record):
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA synchronous = OFF")


@pytest.fixture(scope="session")
def profile():
    assert get_config(create=True).dirpath.startswith(os.path.realpath(os.environ["AIIDA_PATH"]))
    # This database need not survive a power cut.
    event.listen(Pool, "connect", unsynced)
    open_profile(None, create=True)


@pytest.fixture(scope="session")
def engine_code(profile):
    return localhost.engine_code()


@pytest.fixture(scope="session")
def pw_code(profile):
    return localhost.pw_code()


@pytest.fixture(scope="session")
def make_builder(pw_code, engine_code):
    def make(overrides=None, atoms=SILICON, base=TINY, workflow="pipeline", engine=None, **arguments):
        if atoms and "pseudos" not in arguments:
            arguments["pseudos"] = {x: UpfData.get_or_create(PSEUDOS / f"{x}.lda-tm.UPF") for x in set(atoms.symbols)}
        structure = orm.StructureData(ase=atoms) if atoms else None
        return WorkflowFactory(f"tdbse.{workflow}").get_builder_from_protocol(
            pw_code, engine or engine_code, structure, "fast", merge(base, overrides or {}), **arguments
        )

    return make


@pytest.fixture(scope="session")
def silicon(make_builder):
    """A finished pipeline with G0W0, two levels, their excitons, a kick and a pulse."""
    builder = make_builder({"propagation": {"levels": ["bse", "ip"]}, "bse": {"levels": ["bse", "ip"]}}, cores=2)
    runs = builder.propagation.runs.get_dict() | {"pulse": [PULSE]}
    builder.propagation.runs = orm.Dict(runs)
    node = foreground.run(builder)
    assert node.is_finished_ok, node.exit_message or node.exception
    return node


@pytest.fixture(scope="session")
def on_silicon(silicon, make_builder):
    """Runs a workflow on the stages of `silicon`."""

    def run(workflow, overrides, engine=None, options=None, **ports):
        base, finished = {"spectrum": TINY["spectrum"]}, dict(silicon.outputs.folders)
        builder = make_builder(overrides, None, base, workflow, engine, finished=finished, options=options)
        builder._update(ports)
        return foreground.run(builder)

    return run


@pytest.fixture
def faulty_engine(engine_code, tmp_path):
    """The real engine behind shell lines, which know it as $ENGINE and may call `first NAME` to act only once."""

    def make(lines):
        script = tmp_path / "faulty-engine"
        script.write_text(
            f"#!/bin/bash\nENGINE={shlex.quote(str(engine_code.filepath_executable))}\n"
            f'first() {{ mkdir {shlex.quote(str(tmp_path))}/"seen-$1" 2>/dev/null; }}\n{lines}\nexec "$ENGINE" "$@"\n'
        )
        script.chmod(0o755)
        return orm.InstalledCode(engine_code.computer, str(script)).store()

    return make
