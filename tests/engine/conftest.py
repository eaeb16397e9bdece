"""The crystals of `SAMPLES`. All workers of a run share their ground states and the stages up to the kernel."""

from functools import cache

import pytest

from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.crystals import SAMPLES
from tests.support.engine import Study
from tests.support.pw import SAVE_FOLDER
from tests.support.shared import made_once


@pytest.fixture(scope="session")
def shared_folder(request, tmp_path_factory):
    """New for each run, and the same for its workers."""
    own = tmp_path_factory.getbasetemp()
    return (own.parent if hasattr(request.config, "workerinput") else own) / "shared"


@pytest.fixture(scope="session")
def save_folder_of(shared_folder):
    """Copy it before you change it."""

    def make(name, symmetry=True):
        def without_symmetry(folder):
            SAMPLES[name].save_folder_without_symmetry(folder, make(name))

        run = SAMPLES[name].save_folder if symmetry else without_symmetry
        return made_once(shared_folder / f"{name}-{symmetry}" / "pw", run) / SAVE_FOLDER

    return make


@pytest.fixture(scope="session")
def study_of(save_folder_of, shared_folder, tmp_path_factory):
    """To change its inputs or to patch the engine, take `replace(study, folder=tmp_path)`, which shares nothing."""

    @cache
    def make(name, symmetry=True):
        ground_state, sample = GroundState(save_folder_of(name, symmetry)), SAMPLES[name]
        study = Study(ground_state, sample.bands, sample.window, tmp_path_factory.mktemp("engine"))
        study.shared_folder = shared_folder / f"{name}-{symmetry}"
        return study

    return make
