"""`aiida-tdbse check`."""

from pathlib import Path
from typing import Any

import click

from ..errors import plain_errors
from . import options


@click.command()
@options.case
@options.cores
@options.profile
def check(case: Path, cores: int | None, profile: str | None) -> None:
    """Check CASE, and print its full parameters with estimates of memory, disk and time."""
    with plain_errors():
        from ..case import launch
        from ..case.description import describe
        from ..case.file import read_case
        from ..computers.profile import open_profile, open_scratch_profile

        content = read_case(case)
        if profile or content.names_nodes:
            open_profile(profile, create=False, or_scratch=True)
        else:
            open_scratch_profile()
        jobs = launch.jobs_for(content, cores, register=False)
        study = launch.study_of(content, jobs)
        launch.builder_for(content, study, jobs)
        click.echo(describe(content, study, jobs))
        advise(content, study)


def advise(case: Any, study: Any) -> None:
    """Print what the readers chose, and the warnings that need no results."""
    from ...planning import advice

    for note in case.notes:
        click.echo(note, err=True)
    if not all(study.structure.pbc):
        click.echo("The structure is treated as an isolated layer.", err=True)
    for warning in advice.for_study(study):
        click.echo(f"Warning: {warning}", err=True)
