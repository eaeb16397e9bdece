"""`aiida-tdbse export`."""

from pathlib import Path
from typing import Any

import click

from ..errors import plain_errors
from . import options


@click.command()
@click.argument("pk")
@options.output(required=True)
@options.profile
def export(pk: str, output: Path, profile: str | None) -> None:
    """Write the result files of the finished workflow with this PK or UUID."""
    with plain_errors():
        from aiida.orm import load_node

        from ..computers.profile import open_profile

        open_profile(profile, create=False)
        write_results(load_node(pk), output)


def write_results(node: Any, output: Path) -> None:
    """Write the files of a workflow and print its figures. Raises ValueError if it failed."""
    from ..results import export as files
    from ..results.summary import headlines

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
