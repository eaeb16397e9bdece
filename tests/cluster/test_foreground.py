"""One job without the daemon, through SSH, Slurm and srun."""

import re

from aiida import orm
from aiida.plugins import CalculationFactory

from aiida_tdbse.cli.progress import display, foreground

# In the place of the engine: it makes some progress, and waits until that has been seen.
PROBE = """#!/bin/sh
echo progress 1/4
until [ -e "$0.seen" ]; do sleep 0.2; done
"""


def test_a_rank_gets_its_cores_and_its_progress_is_shown(computer, tmp_path, monkeypatch):
    (probe := tmp_path / "probe").write_text(PROBE)
    probe.chmod(0o755)
    computer.set_mpirun_command(["srun", "--verbose", "-n", "{tot_num_mpiprocs}"])
    said = []

    def echo(line):
        said.append(line)
        if "25 %" in line:
            (tmp_path / "probe.seen").touch()

    monkeypatch.setattr("click.echo", echo)
    monkeypatch.setattr(display, "REMOTE_GLANCE_SECONDS", 0)
    monkeypatch.setattr(display, "LINE_PAUSE", (0, 0, 0))
    builder = CalculationFactory("tdbse.screening").get_builder()
    builder.code = orm.InstalledCode(computer, str(probe)).store()
    builder.parameters, builder.nscf_folder = {"bands": 8, "cutoff_ry": 2}, orm.RemoteData("/none", computer=computer)
    resources = {"num_machines": 1, "num_mpiprocs_per_machine": 1, "num_cores_per_mpiproc": 2}
    builder.metadata.options = {"resources": resources, "withmpi": True, "max_wallclock_seconds": 120}
    log = foreground.run(builder).outputs.retrieved.get_object_content("engine.log")
    assert re.search(r"^srun: cpus-per-task +: 2$", log, re.MULTILINE), log
    assert re.search(r"25 %, about \d+ (s|min) left", "\n".join(said))
