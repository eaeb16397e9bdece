"""The commands. They import AiiDA when they run, so that `--help` is quick."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .. import __version__

DEMO = Path(__file__).parents[1] / "data" / "demo" / "hbn.yaml"

_profile = click.option("-p", "--profile", help="AiiDA profile; without it, the default one.")
_cores = click.option("--cores", type=click.IntRange(min=1), help="Cores of each job; without it, all.")


def _output(**settings: Any) -> Any:
    path = click.Path(path_type=Path)
    return click.option("-o", "--output", type=path, metavar="DIR", help="Folder for the result files.", **settings)


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Real-time Bethe-Salpeter dynamics from first principles, through AiiDA."""


@main.command()
@click.argument("case", type=click.Path(path_type=Path))
@_output()
@click.option("--submit", is_flag=True, help="Hand the case to the daemon, and export it later.")
@_cores
@_profile
def run(case: Path, output: Path | None, submit: bool, cores: int | None, profile: str | None) -> None:
    """Run the case file CASE and write its result files."""
    if output is None and not submit:
        raise click.UsageError("give --output DIR, or --submit")
    _run(case, output, submit, cores, profile)


@main.command()
@_output(default="tdbse-demo", show_default=True)
@_cores
@_profile
def demo(output: Path, cores: int | None, profile: str | None) -> None:
    """Compute the absorption of bulk h-BN, with and without excitons."""
    click.echo(f"The demo's case file is {DEMO}.")
    _run(DEMO, output, False, cores, profile)


@main.command()
@click.argument("pk")
@_output(required=True)
@_profile
def export(pk: str, output: Path, profile: str | None) -> None:
    """Write the result files of the finished workflow with this PK or UUID."""
    with _plain_errors():
        from aiida.orm import load_node

        from .profile import open_profile

        open_profile(profile, create=False)
        _export(load_node(pk), output)


def _run(path: Path, output: Path | None, submit: bool, cores: int | None, profile: str | None) -> None:
    with _plain_errors():
        from . import foreground, launch
        from .case import read_case
        from .export import prepare_folder
        from .profile import open_profile

        case = read_case(path)
        if output and not submit:
            prepare_folder(output)
        open_profile(profile, create=True)
        builder = launch.builder_for(case, cores)
        if output and not submit:
            _export(foreground.run(builder), output)
        else:
            pk = launch.to_daemon(builder).pk
            click.echo(f"Submitted workflow {pk}. Follow it with `verdi process status {pk}`.")
            click.echo(f"When it has finished, run `aiida-tdbse export {pk} --output {output or 'DIR'}`.")


def _export(node: Any, output: Path) -> None:
    from . import export as files

    files.require_results(node)
    files.prepare_folder(output)
    try:
        summary = files.export(node, output)
    except OSError as error:
        raise ValueError(f"{error}. The results are safe: run `aiida-tdbse export {node.pk} --output DIR`.") from None
    for label, key in (("Kohn-Sham", "ks"), ("Quasiparticle", "qp")):
        click.echo(f"{label} gap: {summary[f'{key}_gap_ev']:.3f} eV, direct {summary[f'{key}_direct_gap_ev']:.3f} eV")
    diagonal = ", ".join(f"{row[axis]:.3f}" for axis, row in enumerate(summary["epsilon_infinity"]))
    click.echo(f"Dielectric constant (xx, yy, zz): {diagonal}")
    for warning in summary["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"The results of workflow {node.pk} are in {output}.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Faults of the input or the set-up need their message, not a traceback."""
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")  # The new profile is announced instead.
    try:
        from aiida.common import AiidaException
    except Exception as error:  # AiiDA makes its folder on import.
        raise click.ClickException(f"AiiDA cannot start: {error}. Set AIIDA_PATH to a writable folder.") from None
    try:
        yield
    except (ValueError, OSError, AiidaException) as error:
        raise click.ClickException(str(error)) from None
