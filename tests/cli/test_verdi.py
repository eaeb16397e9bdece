"""`verdi data tdbse`, on an archive that the first release exported."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.plugin.command import environment

ARCHIVE = Path(__file__).parents[1] / "fixtures" / "format-1" / "pipeline.aiida"


@pytest.fixture(scope="module")
def verdi(tmp_path_factory):
    """In a new profile that holds only the archive."""
    home = tmp_path_factory.mktemp("importer")

    def run(*arguments):
        command = [Path(sys.executable).with_name("verdi"), *map(str, arguments)]
        result = subprocess.run(command, env=environment(home), capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, result.stderr
        return result.stdout + result.stderr

    verdi_setup = ("profile", "setup", "core.sqlite_dos", "-n", "--profile-name", "new", "--email", "a@localhost")
    assert "Success" in run(*verdi_setup, "--broker", "none")
    assert "Success" in run("archive", "import", ARCHIVE)
    return run


@pytest.mark.long
def test_an_archive_imports_into_a_new_profile_and_plots(verdi, tmp_path):
    shown = verdi("data", "tdbse", "show", "stored")
    assert "First bright exciton" in shown
    verdi("data", "tdbse", "plot", "stored", "--format", "pdf", "--output", tmp_path / "all")
    assert {"response.pdf", "trace-bse.pdf"} <= {file.name for file in (tmp_path / "all").iterdir()}
    spectrum = next(line.split()[0] for line in shown.splitlines() if line.endswith("spectra.bse.main"))
    verdi("data", "tdbse", "export", spectrum, "--output", tmp_path)
    assert np.genfromtxt(tmp_path / "spectrum-bse.csv", delimiter=",", names=True)["eps_im"].max() > 1
