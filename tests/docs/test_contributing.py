"""The experiment and the stage of the guide for contributors, added to a copy of the package as that page says."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import aiida_tdbse
from tests.support.plugin.command import COMMAND, environment
from tests.support.samples import PULSE, SCISSOR, write_case

GUIDE = (Path(__file__).parents[2] / "docs" / "contributing.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```python\n# aiida_tdbse/([^\n]*)\n(.*?)```", GUIDE, re.DOTALL))
PACKAGE = Path(aiida_tdbse.__file__).parent
TABLE = "planning/stages/table.py"

pytestmark = pytest.mark.long


def overlay(source, target, files):
    """`source` with these files added or replaced. All else is linked, which keeps numba's cache."""
    target.mkdir()
    for name in {*os.listdir(source), *(path.split("/")[0] for path in files)} - {"__pycache__"}:
        inside = {path.partition("/")[2]: text for path, text in files.items() if path.startswith(f"{name}/")}
        if name in files:
            (target / name).write_text(files[name], encoding="utf-8")
        elif inside:
            overlay(source / name, target / name, inside)
        else:
            (target / name).symlink_to(source / name)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs the command of the extended package on a case with both additions, and returns what it printed."""
    site, home, folder = (tmp_path_factory.mktemp(name) for name in ("site", "home", "case"))
    table = (PACKAGE / TABLE).read_text(encoding="utf-8").replace("from ", BLOCKS[f"{TABLE}: imports"] + "from ", 1)
    screening = '    EngineStage(\n        name="screening",'
    table = table.replace(screening, BLOCKS[f"{TABLE}: before the screening"].split("    ...,\n")[1] + screening)
    modules = {path: text for path, text in BLOCKS.items() if path.endswith(".py")}
    assert len(modules) == 2
    overlay(PACKAGE, site / "aiida_tdbse", modules | {TABLE: table})

    # What an installation makes of the line in pyproject.toml.
    (line,) = re.findall(r"```toml\n(.*)\n```", GUIDE)
    (information := site / "example-1.dist-info").mkdir()
    (information / "METADATA").write_text("Metadata-Version: 2.1\nName: example\nVersion: 1\n")
    (information / "entry_points.txt").write_text("[aiida.workflows]\n" + line.replace('"', ""))

    def run(*arguments, **changes):
        sections = {"dos": {"sigma_ev": 0.05}, "rotation": None, "propagation": {"levels": ["ip"], "duration_fs": 8}}
        case = write_case(folder, **SCISSOR, fields=[PULSE | {"fluence_mj_cm2": 20}], **sections | changes)
        variables = environment(home) | {"PYTHONPATH": str(site)}
        found = subprocess.run(
            [COMMAND, *arguments, case, "--cores", "1"], cwd=folder, env=variables, capture_output=True, text=True
        )
        assert found.returncode == 0, found.stdout + found.stderr
        return found.stdout

    run.results = folder / "results"
    run.first_output = run("run", "--output", "results")
    return run


def columns(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def test_the_experiment_finds_the_symmetry_of_a_cube(extended):
    table = columns(extended.results / "rotation-ip.csv")
    assert table["angle_deg"] == pytest.approx([0, 45, 90])
    along_x, diagonal, along_y = table["nc_percent"]
    assert along_y == pytest.approx(along_x, rel=1e-4)
    assert abs(diagonal / along_x - 1) > 0.01
    assert (extended.results / "rotation-ip.png").stat().st_size


def test_the_stage_runs_in_its_place_and_counts_the_electrons(extended):
    stages = re.findall(r"^  (\w+) +done", extended.first_output, re.MULTILINE)
    assert stages == ["scf", "nscf", "dos", "screening", "kernel", "propagation"]
    table = columns(extended.results / "dos.csv")
    below_gap = table["energy_ev"] < 0.3
    assert np.trapezoid(table["states_per_ev"][below_gap], table["energy_ev"][below_gap]) == pytest.approx(8, abs=1e-3)
    summary = json.loads((extended.results / "summary.json").read_text(encoding="utf-8"))
    assert summary["stages"]["dos"]["revision"] == 1
    assert "dos.png" in summary["files"]


def test_the_stage_is_estimated_and_reused(extended):
    assert re.search(r"^# dos +1 +0\.20 ", extended("check"), re.MULTILINE)
    assert " done after " not in extended("run", "--output", "results")
