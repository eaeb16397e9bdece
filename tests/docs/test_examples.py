from pathlib import Path

import pytest

from aiida_tdbse.cli.case import launch
from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.planning.advice.durations import about_duration
from aiida_tdbse.planning.protocols import load_protocol, resolve

CASES = [
    path
    for path in sorted(Path(__file__).parents[2].glob("examples/*/*.yaml"))
    if path.parent.name not in ("materials", "mos2", "mott", "ws2")
]


@pytest.mark.parametrize("path", CASES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_example_makes_a_builder_without_a_warning(path, profile):
    case = read_case(path)
    jobs = launch.jobs_for(case, cores=1)
    study = launch.study_of(case, jobs)
    builder = launch.builder_for(case, study, jobs)
    assert builder.process_class.experiment == study.settings.experiment
    assert not about_duration(study.settings)


def test_the_example_of_the_mott_transition_lasts_long_enough_for_its_probe():
    case = read_case(Path(__file__).parents[2] / "examples" / "mott" / "pump.yaml")
    settings = resolve(load_protocol(None), case.overrides, case.atoms, valence_bands=13)
    assert settings.propagation.is_screened_by_carriers
    assert not about_duration(settings)


def test_the_ws2_example_follows_its_excitons_and_holds_its_whole_pulse():
    case = read_case(Path(__file__).parents[2] / "examples" / "ws2" / "dark-excitons.yaml")
    settings = resolve(load_protocol(None), case.overrides, case.atoms, valence_bands=26)
    assert settings.follows_excitons
    assert not about_duration(settings)


@pytest.mark.parametrize(("has_phonons", "count"), [(False, 4), (True, 2)])
def test_the_mos2_examples_ask_for_one_kernel(has_phonons, count):
    """They need a family of pseudopotentials that the tests do not have, so no builder can be made."""
    cases = [read_case(path) for path in Path(__file__).parents[2].glob("examples/mos2/*.yaml")]
    settings = [resolve(load_protocol(None), case.overrides, case.atoms, valence_bands=26) for case in cases]
    settings = [each for each in settings if bool(each.phonons) == has_phonons]
    assert len(settings) == count and not any(map(about_duration, settings))
    stages = {"dft", "screening", "quasiparticles", "kernel", "spectrum"}
    kernels = [each.model_dump(include=stages, exclude={"kernel": {"max_transition_ev"}}) for each in settings]
    assert all(kernel == kernels[0] for kernel in kernels)
