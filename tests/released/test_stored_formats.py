"""Files of each released format, which every later release must read whole."""

import shutil
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest

from aiida_tdbse.engine.run import read_input, run_stage
from aiida_tdbse.engine.runtime import storage
from aiida_tdbse.engine.screening.file import Screening

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSIONS = [FIXTURES / f"format-{version}" for version in range(1, storage.FORMAT_VERSION + 1)]


@pytest.mark.parametrize("folder", VERSIONS)
def test_a_stored_screening_gives_its_stored_epsilon(folder):
    with storage.read(folder / "screening-results.h5", "screening-results") as file:
        expected = storage.get_summary(file)["epsilon_infinity"]
    np.testing.assert_allclose(Screening.load(folder / "screening.h5").optical_limit().tensor[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    ("folder", "resumed"), [*product(VERSIONS, [False, True]), (FIXTURES / "format-1" / "compressed", False)]
)
def test_a_stored_kernel_and_checkpoint_give_the_stored_trace(folder, resumed, tmp_path, capsys):
    left_out = ["propagation-results.h5"] + ([] if resumed else ["propagation-checkpoints"])
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, ignore=lambda *_: left_out)
    run_stage(read_input("propagation", tmp_path / "propagation.json"), tmp_path)
    assert ("progress 20/" in capsys.readouterr().out) != resumed
    with h5py.File(folder / "propagation-results.h5") as old, h5py.File(tmp_path / "propagation-results.h5") as new:
        expected, found = (file["traces/bse/main/polarization_c_m2"][()] for file in (old, new))
    np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max())
