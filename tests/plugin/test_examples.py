from pathlib import Path

import pytest

from aiida_tdbse.cli import launch
from aiida_tdbse.cli.case import read_case
from aiida_tdbse.workflows.checks import advice

CASES = [
    path for path in sorted(Path(__file__).parents[2].glob("examples/*/*.yaml")) if path.parent.name != "materials"
]


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_example_makes_a_builder_without_a_warning(path, profile):
    case = read_case(path)
    jobs = launch.jobs_for(case, cores=1)
    study = launch.study_of(case, jobs)
    builder = launch.builder_for(case, study, jobs)
    assert builder.process_class.experiment == study.settings.experiment
    assert not advice(study.settings)
