from functools import cache

import pytest

from aiida_tdbse.engine.states.ground_state import GroundState
from tests.support.crystals import SAMPLES
from tests.support.engine import Study


@pytest.fixture(scope="session")
def save_folder_of(tmp_path_factory):
    @cache
    def make(name, symmetry=True):
        folder = tmp_path_factory.mktemp(name)
        if symmetry:
            return SAMPLES[name].save_folder(folder)
        return SAMPLES[name].save_folder_without_symmetry(folder, make(name))

    return make


@pytest.fixture(scope="session")
def study_of(save_folder_of, tmp_path_factory):
    @cache
    def make(name, symmetry=True):
        ground_state = GroundState(save_folder_of(name) if symmetry else save_folder_of(name, symmetry=False))
        return Study(ground_state, SAMPLES[name].bands, SAMPLES[name].window, tmp_path_factory.mktemp("engine"))

    return make
