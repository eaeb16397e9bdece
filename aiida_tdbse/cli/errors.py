"""Faults of the input or the set-up need their message, not a traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click


@contextmanager
def plain_errors() -> Iterator[None]:
    warnings.filterwarnings("ignore", "Creating AiiDA configuration folder")  # The new profile is announced instead.
    try:
        from aiida.common import AiidaException
    except Exception as error:  # AiiDA makes its folder on import.
        raise click.ClickException(f"AiiDA cannot start: {error}. Set AIIDA_PATH to a writable folder.") from None
    try:
        yield
    except (ValueError, OSError, AiidaException) as error:
        raise click.ClickException(str(error)) from None
