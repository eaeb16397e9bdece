"""Compiled loops run whatever the state of their cache."""

import os
import subprocess
import sys

import pytest

LOOP = """
from aiida_tdbse.engine.runtime.compiled import compiled

@compiled
def add_squares(values, total):
    if not len(values):
        raise ValueError("no values")
    for value in values:
        total[0] += value * value
"""
RUN = """
import gc, sys
gc.disable()
sys.modules["scipy"] = None  # numba would load it for BLAS, which takes longer than this loop.
import numpy as np
from loop import add_squares
from numba.core import event

total = np.zeros(1)
with event.install_recorder("numba:compile") as compilations:
    add_squares(np.arange({count}.0), total)
print(total[0], "compiled" if compilations.buffer else "loaded")
gc.freeze()
"""
# No folder can be made below a file. Unlike permissions, that binds root too.
UNWRITABLE = os.path.join(os.devnull, "folder")


@pytest.fixture
def installation(tmp_path):
    """A read-only one: a file has the name of the folder that numba would make."""
    folder = tmp_path / "installation"
    folder.mkdir()
    (folder / "loop.py").write_text(LOOP)
    (folder / "__pycache__").touch()
    return folder


def start(installation, count=4, **folders):
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_CACHE_DIR")}
    environment |= {"HOME": UNWRITABLE, "XDG_CACHE_HOME": UNWRITABLE} | {k: str(v) for k, v in folders.items()}
    command = [sys.executable, "-c", RUN.format(count=count)]
    run = subprocess.run(command, cwd=installation, env=environment, capture_output=True, text=True)
    return (run.stdout or run.stderr).splitlines()[-1]


def test_read_only_installation_compiles_once_into_the_users_cache(installation, tmp_path):
    home = {"HOME": tmp_path, "XDG_CACHE_HOME": tmp_path / ".cache"}
    assert [start(installation, **home) for _ in range(2)] == ["14.0 compiled", "14.0 loaded"]


def test_loop_runs_with_no_writable_folder(installation):
    assert start(installation, TDBSE_CACHE_DIR=UNWRITABLE) == "14.0 compiled"


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_chosen_cache_recovers_from_a_truncated_file(installation, tmp_path, damaged):
    cache = tmp_path / "cache"
    assert start(installation, TDBSE_CACHE_DIR=cache) == "14.0 compiled"
    (file,) = cache.rglob(damaged)
    file.write_bytes(file.read_bytes()[:100])
    runs = [start(installation, TDBSE_CACHE_DIR=cache) for _ in range(3)]
    assert runs == ["14.0 compiled", "14.0 compiled", "14.0 loaded"]


def test_error_of_the_loop_itself_is_raised(installation, tmp_path):
    assert start(installation, count=0, TDBSE_CACHE_DIR=tmp_path) == "ValueError: no values"
