"""The engine's side of a change of method."""

import json
import shutil
from pathlib import Path

import pytest

from aiida_tdbse import __version__
from aiida_tdbse.engine.errors import VersionMismatch
from aiida_tdbse.engine.revisions import REVISIONS
from aiida_tdbse.engine.run import read_input, run_stage
from aiida_tdbse.engine.stages import INPUTS

STORED = Path(__file__).parents[1] / "fixtures" / "format-1"


def test_each_stage_has_a_revision():
    assert set(REVISIONS) == set(INPUTS)


def test_an_input_for_another_revision_is_refused(tmp_path, monkeypatch):
    def read(**keys):
        (tmp_path / "input.json").write_text(json.dumps(json.loads((STORED / "propagation.json").read_text()) | keys))
        return read_input("propagation", tmp_path / "input.json")

    monkeypatch.setitem(REVISIONS, "propagation", 2)
    assert (read().revision, read(revision=2, engine_version=__version__).revision) == (None, 2)
    for keys in ({"revision": 1}, {"revision": 3}, {"engine_version": __version__}):
        with pytest.raises(VersionMismatch, match="this engine has revision 2"):
            read(**keys)


@pytest.mark.parametrize("revision", [1, 2, 3])
def test_a_checkpoint_belongs_to_its_revision(revision, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(REVISIONS, "propagation", revision)
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    run_stage(read_input("propagation", tmp_path / "propagation.json"), tmp_path)
    started_afresh = "progress 20/" in capsys.readouterr().out
    assert started_afresh == (revision == 3)
