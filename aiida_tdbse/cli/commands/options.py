"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Any

import click

case = click.argument("case", type=click.Path(path_type=Path))
profile = click.option("-p", "--profile", help="AiiDA profile; without it, the default one.")
cores = click.option("--cores", type=click.IntRange(min=1), help="Cores of each job; without it, all.")


def output(**settings: Any) -> Any:
    """The option `--output`, with further settings of click."""
    path = click.Path(path_type=Path)
    return click.option("-o", "--output", type=path, metavar="DIR", help="Folder for the result files.", **settings)
