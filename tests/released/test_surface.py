"""The names, ports, exit codes, flags and keys of the released version are all still there."""

import pkgutil
from pathlib import Path

import click
import pytest

from aiida_tdbse.planning.stages.table import STAGES
from aiida_tdbse.workflows.pipeline import PipelineWorkChain

from .surface import current_facts

RELEASED = (Path(__file__).parents[1] / "fixtures" / "surface.txt").read_text(encoding="utf-8").splitlines()
IMPORTS = [fact.removeprefix("import ") for fact in RELEASED if fact.startswith("import ")]


def test_each_released_fact_still_holds(profile):
    current = set(current_facts())
    assert [fact for fact in RELEASED if fact not in current and not fact.startswith("import ")] == []


def test_each_released_import_path_leads_to_its_object():
    assert len(IMPORTS) > 30
    for path in IMPORTS:
        found = pkgutil.resolve_name(path)
        assert isinstance(found, click.Command) or found.__name__ == path.partition(":")[2], path


def test_a_name_that_was_never_released_is_not_found():
    with pytest.raises(ImportError, match="cannot import name 'Missing'"):
        from aiida_tdbse.calculations.kernel import Missing  # noqa: F401


def test_no_two_failures_share_an_exit_status():
    statuses = [code.status for code in PipelineWorkChain.exit_codes.values()]
    assert len(set(statuses)) == len(statuses)
    assert {stage.exit_status for stage in STAGES.values()} <= set(statuses)
