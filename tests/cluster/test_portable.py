"""The portable engine's launcher, which needs no services."""

import subprocess

from aiida_tdbse import __version__
from aiida_tdbse.cli.computers import portable


def start(launcher, cache):
    run = subprocess.run([launcher, "--version"], env={"TDBSE_CACHE_DIR": str(cache)}, capture_output=True, text=True)
    assert run.stdout == f"tdbse-engine {__version__}\n", run.stderr
    return run


def test_jobs_share_one_copy_and_repair_it(python, tmp_path):
    cache = tmp_path / "cache"
    start(portable.write(tmp_path / "first job", str(python)), cache)
    (engine,) = cache.glob("*/aiida_tdbse/engine")
    kept = (engine / "units.py").stat().st_ino
    (engine / "errors.py").unlink()
    (engine / "stages.py").write_text("")
    start(portable.write(tmp_path / "second job", str(python)), cache)
    assert list(cache.glob("*/aiida_tdbse/engine")) == [engine]
    assert (engine / "units.py").stat().st_ino == kept


def test_without_a_cache_the_job_folder_serves(python, tmp_path):
    (tmp_path / "file").touch()
    assert "TDBSE_CACHE_DIR" in start(portable.write(tmp_path, str(python)), tmp_path / "file").stderr
