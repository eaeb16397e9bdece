"""Faults of the input or the set-up need their message, not a traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click


@contextmanager
def plain_errors() -> Iterator[None]:
    """End the command with the message of a ValueError, an OSError or one of AiiDA's exceptions."""
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")  # The new profile is announced instead.
    try:
        from aiida.common import AiidaException
    except Exception as error:  # AiiDA makes its folder on import.
        raise click.ClickException(f"AiiDA cannot start: {error}. Set AIIDA_PATH to a writable folder.") from None
    try:
        yield
    except (ValueError, OSError, AiidaException) as error:
        raise click.ClickException(str(error)) from None
