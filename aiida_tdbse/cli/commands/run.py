"""`aiida-tdbse run`, and the demo, which runs a bundled case."""

from pathlib import Path
from typing import Any

import click

from ..errors import plain_errors
from . import options
from .check import advise
from .export import write_results

DEMO = Path(__file__).parents[2] / "data" / "demo" / "hbn.yaml"


@click.command()
@options.case
@options.output()
@click.option("--submit", is_flag=True, help="Hand the case to the daemon, and export it later.")
@click.option("--reuse", metavar="PK", help="Take what fits from this workflow; without it, from the last one in DIR.")
@click.option("--fresh", is_flag=True, help="Reuse nothing.")
@options.cores
@options.profile
def run(
    case: Path,
    output: Path | None,
    submit: bool,
    reuse: str | None,
    fresh: bool,
    cores: int | None,
    profile: str | None,
) -> None:
    """Run the case file CASE and write its result files."""
    if output is None and not submit:
        raise click.UsageError("give --output DIR, or --submit")
    if reuse and fresh:
        raise click.UsageError("give only one of --reuse and --fresh")
    _run_case(case, output, cores, profile, submit, reuse, fresh)


@click.command()
@options.output(default="tdbse-demo", show_default=True)
@options.cores
@options.profile
def demo(output: Path, cores: int | None, profile: str | None) -> None:
    """Compute the absorption of a layer of h-BN, with and without excitons."""
    click.echo(f"The demo's case file is {DEMO}.")
    _run_case(DEMO, output, cores, profile, fresh=True)


def _run_case(
    path: Path,
    output: Path | None,
    cores: int | None,
    profile: str | None,
    submit: bool = False,
    reuse: str | None = None,
    fresh: bool = False,
) -> None:
    with plain_errors():
        from aiida import engine, orm

        from ..case import launch
        from ..case.file import read_case
        from ..computers.profile import open_profile
        from ..progress import foreground
        from ..results import export as files

        case = read_case(path)
        if output:
            files.prepare_folder(output)
        open_profile(profile, create=True)
        if submit:
            launch.require_daemon()
        jobs = launch.jobs_for(case, cores)
        study = launch.study_to_run(case, jobs)
        earlier: Any = orm.load_node(reuse) if reuse else files.marked(output) if output and not fresh else None
        if earlier:
            files.require_workflow(earlier)
            click.echo(f"Stages and traces of workflow {earlier.pk} are reused where they fit.")
        builder: Any = launch.builder_for(case, study, jobs, launch.folders_of(earlier) if earlier else ())
        if reuse:
            builder.accept_outdated = orm.Bool(True)
        advise(case, study)
        if output and not submit:
            write_results(foreground.run(builder, lambda node: files.mark(output, node)), output)
            return
        node = engine.submit(builder)
        if output:
            files.mark(output, node)
        click.echo(f"Submitted workflow {node.pk}. Follow it with `verdi process status {node.pk}`.")
        click.echo(f"When it has finished, run `aiida-tdbse export {node.pk} --output {output or 'DIR'}`.")
