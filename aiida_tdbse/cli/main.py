"""The entry point of `aiida-tdbse`."""

import gc

import click

from .. import __version__
from .commands.batch import batch
from .commands.check import check
from .commands.export import export
from .commands.register import register
from .commands.run import demo, run


@click.group(
    context_settings={"help_option_names": ["-h", "--help"]}, commands=[run, demo, check, batch, export, register]
)
@click.version_option(__version__)
def main() -> None:
    """Real-time Bethe-Salpeter dynamics from first principles, through AiiDA."""
    # AiiDA's imports and queries make so many objects that collecting them often would take an eighth of the time.
    gc.set_threshold(100_000)
