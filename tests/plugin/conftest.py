"""A throw-away AiiDA profile, and one real run of tiny silicon that the tests share."""

import os
from pathlib import Path

import pytest
from aiida import orm
from aiida.manage import get_config
from aiida_pseudo.data.pseudo import UpfData

from aiida_tdbse.cli import foreground, localhost
from aiida_tdbse.cli.profile import open_profile
from aiida_tdbse.workflows.pipeline import PipelineWorkChain
from aiida_tdbse.workflows.protocols import merge

from .samples import PSEUDOS, SILICON, TINY


def pytest_collection_modifyitems(items):
    """Warnings from inside AiiDA and spglib, which users do not see."""
    for item in items:
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.filterwarnings("ignore:Object of type <DbNode>", "ignore:Set OLD_ERROR"))


@pytest.fixture(scope="session")
def profile():
    assert get_config(create=True).dirpath.startswith(os.path.realpath(os.environ["AIIDA_PATH"]))
    open_profile(None, create=True)


@pytest.fixture(scope="session")
def engine_code(profile):
    return localhost.engine_code()


@pytest.fixture(scope="session")
def pw_code(profile):
    return localhost.pw_code()


@pytest.fixture(scope="session")
def make_builder(pw_code, engine_code):
    def make(overrides=None, atoms=SILICON, base=TINY, **arguments):
        if "pseudos" not in arguments:
            arguments["pseudos"] = {x: UpfData.get_or_create(PSEUDOS / f"{x}.lda-tm.UPF") for x in set(atoms.symbols)}
        return PipelineWorkChain.get_builder_from_protocol(
            pw_code, engine_code, orm.StructureData(ase=atoms), "fast", merge(base, overrides or {}), **arguments
        )

    return make


@pytest.fixture(scope="session")
def silicon(make_builder):
    """A finished pipeline with G0W0, two levels, a kick and a pulse."""
    builder = make_builder({"propagation": {"levels": ["bse", "ip"]}}, cores=2)
    pulse = {"kind": "gaussian", "direction": [1, 0, 0], "photon_ev": 3, "sigma_fs": 1, "center_fs": 4}
    runs = builder.propagation.runs.get_dict() | {"pulse": [pulse | {"fluence_mj_cm2": 0.5}]}
    builder.propagation.runs = orm.Dict(runs)
    node = foreground.run(builder)
    assert node.is_finished_ok, node.exit_message or node.exception
    return node
