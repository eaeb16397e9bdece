import re
import sys

import pytest
from aiida import orm
from aiida.plugins import WorkflowFactory

from aiida_tdbse.cli.progress import display, foreground


@pytest.mark.parametrize("terminal", [False, True])
def test_a_running_job_is_shown(on_silicon, faulty_engine, monkeypatch, capsys, terminal):
    monkeypatch.setattr(display, "GLANCE_SECONDS", 0)
    monkeypatch.setattr(display, "LINE_PAUSE", (0, 0, 0))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    engine = faulty_engine("echo working on Γ; echo progress 1/4; sleep 1")
    assert on_silicon("pipeline", {"propagation": {"duration_fs": 1.25 + terminal / 10}}, engine).is_finished_ok
    said = capsys.readouterr().out
    assert re.search(r"propagation +\d+ s, Γ, 25 %, about \d+ s left", said)
    assert re.search(r"[\nK]  propagation +done after [\d.]+ s\n$", said)
    assert ("\r" in said, "started" in said) == (terminal, not terminal)


def test_a_batch_names_the_workflow_of_a_long_job(faulty_engine, monkeypatch, capsys):
    monkeypatch.setattr(display, "GLANCE_SECONDS", 0)
    monkeypatch.setattr(display, "LINE_PAUSE", (0, 0, 0))
    builder, code = (
        WorkflowFactory("tdbse.screening.base").get_builder(),
        faulty_engine("echo progress 1/4; sleep 2; exit"),
    )
    builder.metadata.label, builder.max_iterations = "my.cif", orm.Int(1)
    builder.job = {
        "code": code,
        "parameters": orm.Dict({"bands": 8, "cutoff_ry": 2}),
        "nscf_folder": orm.RemoteData("/none", computer=code.computer),
        "metadata": {"options": {"resources": {"num_machines": 1}}},
    }
    waiting = [builder]
    foreground.run_many(lambda start: bool(waiting and start(waiting.pop())))
    assert re.search(r"my\.cif: +\d+ s, 25 %", capsys.readouterr().out)
