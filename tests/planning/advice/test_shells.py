import pytest

from aiida_tdbse.planning import advice
from aiida_tdbse.planning.advice import shells
from tests.support.plugin.studies import study
from tests.support.samples import SCISSOR


@pytest.mark.parametrize(
    ("element", "whole", "split"),
    [("Ga", [3, 21], [13]), ("Zn", [20], [12]), ("W", [14, 28], [6]), ("Se", [6, 16], [])],
)
def test_a_shallow_d_shell_needs_its_s_and_p(element, whole, split):
    assert [count for count in whole + split if shells.splits_a_shell(element, count)] == split


def test_a_split_shell_is_warned_of_only_with_g0w0(profile, monkeypatch):
    monkeypatch.setitem(shells.SPLIT_SHELLS, 10, ("Si", "Si"))
    found = [advice.for_study(study(changes)) for changes in ({}, SCISSOR)]
    assert [sum("pseudopotential of Si has a d shell" in text for text in each) for each in found] == [1, 0]
