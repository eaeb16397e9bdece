"""The commands. They import AiiDA when they run, so that `--help` is quick."""

import gc
from pathlib import Path
from typing import Any

import click

from .. import __version__
from .computers.remote import register
from .errors import plain_errors

DEMO = Path(__file__).parents[1] / "data" / "demo" / "hbn.yaml"

_case = click.argument("case", type=click.Path(path_type=Path))
_profile = click.option("-p", "--profile", help="AiiDA profile; without it, the default one.")
_cores = click.option("--cores", type=click.IntRange(min=1), help="Cores of each job; without it, all.")


def _output(**settings: Any) -> Any:
    path = click.Path(path_type=Path)
    return click.option("-o", "--output", type=path, metavar="DIR", help="Folder for the result files.", **settings)


@click.group(context_settings={"help_option_names": ["-h", "--help"]}, commands=[register])
@click.version_option(__version__)
def main() -> None:
    """Real-time Bethe-Salpeter dynamics from first principles, through AiiDA."""
    # AiiDA's imports and queries make so many objects that collecting them often would take an eighth of the time.
    gc.set_threshold(100_000)


@main.command()
@_case
@_output()
@click.option("--submit", is_flag=True, help="Hand the case to the daemon, and export it later.")
@click.option("--reuse", metavar="PK", help="Take what fits from this workflow; without it, from the last one in DIR.")
@click.option("--fresh", is_flag=True, help="Reuse nothing.")
@_cores
@_profile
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
    _run(case, output, cores, profile, submit, reuse, fresh)


@main.command()
@_output(default="tdbse-demo", show_default=True)
@_cores
@_profile
def demo(output: Path, cores: int | None, profile: str | None) -> None:
    """Compute the absorption of a layer of h-BN, with and without excitons."""
    click.echo(f"The demo's case file is {DEMO}.")
    _run(DEMO, output, cores, profile, fresh=True)


@main.command()
@_case
@_cores
@_profile
def check(case: Path, cores: int | None, profile: str | None) -> None:
    """Check CASE, and print its full parameters with estimates of memory, disk and time."""
    with plain_errors():
        from .case import launch
        from .case.description import describe
        from .case.file import read_case
        from .computers.profile import open_profile, open_scratch_profile

        content = read_case(case)
        if profile or content.names_nodes:
            open_profile(profile, create=False, or_scratch=True)
        else:
            open_scratch_profile()
        jobs = launch.jobs_for(content, cores, register=False)
        study = launch.study_of(content, jobs)
        launch.builder_for(content, study, jobs)
        click.echo(describe(content, study, jobs))
        _advise(content, study)


@main.command()
@_case
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--group", metavar="LABEL", help="Take the structures of this AiiDA group instead.")
@_output(required=True)
@click.option("--max-running", type=click.IntRange(min=1), default=1, show_default=True, help="Workflows at once.")
@click.option("--submit", is_flag=True, help="Let the daemon run them; they go on if this command is stopped.")
@_cores
@_profile
def batch(
    case: Path,
    folder: Path | None,
    group: str | None,
    output: Path,
    max_running: int,
    submit: bool,
    cores: int | None,
    profile: str | None,
) -> None:
    """Run CASE for each structure in FOLDER, skipping what is done, and write one table."""
    if (folder is None) == (group is None):
        raise click.UsageError("give either FOLDER or --group LABEL")
    with plain_errors():
        from .case import launch
        from .case.batch import Batch, in_folder, in_group
        from .case.file import read_template
        from .computers.profile import open_profile
        from .results.export import prepare_folder

        template, materials = read_template(case), in_folder(folder) if folder else []
        prepare_folder(output)
        open_profile(profile, create=group is None)
        materials = in_group(group) if group else materials
        if submit:
            launch.require_daemon()
        Batch(template, launch.jobs_for(template, cores, max_running), materials, max_running, output).run(submit)
    done = sum(material.status == "done" for material in materials)
    click.echo(f"{done} of {len(materials)} structures are done. The table is {output / 'materials.csv'}.")
    raise SystemExit(int(done < len(materials)))


@main.command()
@click.argument("pk")
@_output(required=True)
@_profile
def export(pk: str, output: Path, profile: str | None) -> None:
    """Write the result files of the finished workflow with this PK or UUID."""
    with plain_errors():
        from aiida.orm import load_node

        from .computers.profile import open_profile

        open_profile(profile, create=False)
        _export(load_node(pk), output)


def _run(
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

        from .case import launch
        from .case.file import read_case
        from .computers.profile import open_profile
        from .progress import foreground
        from .results import export as files

        case = read_case(path)
        if output:
            files.prepare_folder(output)
        open_profile(profile, create=True)
        if submit:
            launch.require_daemon()
        jobs = launch.jobs_for(case, cores)
        study = launch.study_of(case, jobs)
        earlier: Any = orm.load_node(reuse) if reuse else files.marked(output) if output and not fresh else None
        if earlier:
            files.require_workflow(earlier)
            click.echo(f"Stages and traces of workflow {earlier.pk} are reused where they fit.")
        builder: Any = launch.builder_for(case, study, jobs, launch.folders_of(earlier) if earlier else ())
        if reuse:
            builder.accept_outdated = orm.Bool(True)
        _advise(case, study)
        if output and not submit:
            _export(foreground.run(builder, lambda node: files.mark(output, node)), output)
            return
        node = engine.submit(builder)
        if output:
            files.mark(output, node)
        click.echo(f"Submitted workflow {node.pk}. Follow it with `verdi process status {node.pk}`.")
        click.echo(f"When it has finished, run `aiida-tdbse export {node.pk} --output {output or 'DIR'}`.")


def _advise(case: Any, study: Any) -> None:
    from ..planning import advice

    for note in case.notes:
        click.echo(note, err=True)
    if not all(study.structure.pbc):
        click.echo("The structure is treated as an isolated layer.", err=True)
    for warning in advice.for_study(study):
        click.echo(f"Warning: {warning}", err=True)


def _export(node: Any, output: Path) -> None:
    from .results import export as files
    from .results.summary import headlines

    files.require_results(node)
    files.prepare_folder(output)
    try:
        summary = files.export(node, output)
    except OSError as error:
        raise ValueError(f"{error}. The results are safe: run `aiida-tdbse export {node.pk} --output DIR`.") from None
    click.echo("\n".join(headlines(summary)))
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"The results of workflow {node.pk} are in {output}.")
    files.require_success(node)
