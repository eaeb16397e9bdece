"""The throw-away AiiDA profile, and builders in it."""

import os
import sqlite3
from functools import cached_property

from aiida import orm
from aiida.manage import get_config, get_manager
from aiida.plugins import WorkflowFactory
from aiida_pseudo.data.pseudo import UpfData
from sqlalchemy import Pool, event

from aiida_tdbse.cli.computers import localhost
from aiida_tdbse.cli.computers.profile import open_profile
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning.protocols import merge
from tests.support.samples import PSEUDOS, PULSE, SILICON, TINY


def unsynced(connection, _record):
    if isinstance(connection, sqlite3.Connection):
        connection.execute("PRAGMA synchronous = OFF")


class Profile:
    """Makes the profile and loads it. The fixtures of tests/conftest.py hand out its parts."""

    def __init__(self, warm_engine):
        assert get_config(create=True).dirpath.startswith(os.path.realpath(os.environ["AIIDA_PATH"]))
        # This database need not survive a power cut.
        event.listen(Pool, "connect", unsynced)
        open_profile(None, create=True)
        # AiiDA reads each field that can change anew anyway. Expiring all rows at each commit costs a quarter of a run.
        get_manager().get_profile_storage().get_session().expire_on_commit = False
        self.engine_code = localhost.engine_code()
        self.warm_code = self.code_at(warm_engine)

    @cached_property
    def pw_code(self):
        return localhost.pw_code()

    def make_builder(self, overrides=None, atoms=SILICON, base=TINY, workflow="pipeline", engine=None, **arguments):
        if atoms and "pseudos" not in arguments:
            arguments["pseudos"] = {x: UpfData.get_or_create(PSEUDOS / f"{x}.lda-tm.UPF") for x in set(atoms.symbols)}
        structure = orm.StructureData(ase=atoms) if atoms else None
        return WorkflowFactory(f"tdbse.{workflow}").get_builder_from_protocol(
            self.pw_code, engine or self.warm_code, structure, "fast", merge(base, overrides or {}), **arguments
        )

    @cached_property
    def silicon(self):
        levels = {"levels": ["bse", "ip"]}
        builder = self.make_builder({"propagation": levels, "bse": levels}, cores=2)
        runs = builder.propagation.runs.get_dict() | {"pulse": [PULSE]}
        builder.propagation.runs = orm.Dict(runs)
        node = foreground.run(builder)
        assert node.is_finished_ok, node.exit_message or node.exception
        return node

    def on_silicon(self, workflow, overrides, engine=None, options=None, **ports):
        base, finished = {"spectrum": TINY["spectrum"]}, dict(self.silicon.outputs.folders)
        builder = self.make_builder(overrides, None, base, workflow, engine, finished=finished, options=options)
        builder._update(ports)
        return foreground.run(builder)

    def code_at(self, path):
        return orm.InstalledCode(self.engine_code.computer, str(path)).store()
