"""`aiida-tdbse batch`."""

from pathlib import Path

import click

from ..errors import plain_errors
from . import options


@click.command()
@options.case
@click.argument("folder", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--group", metavar="LABEL", help="Take the structures of this AiiDA group instead.")
@options.output(required=True)
@click.option("--max-running", type=click.IntRange(min=1), default=1, show_default=True, help="Workflows at once.")
@click.option("--submit", is_flag=True, help="Let the daemon run them; they go on if this command is stopped.")
@options.cores
@options.profile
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
        from ..case import launch
        from ..case.batch import Batch, in_folder, in_group
        from ..case.file import read_template
        from ..computers.profile import open_profile
        from ..results.export import prepare_folder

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
