"""Installs a missing family of PseudoDojo into the profile, through aiida-pseudo's own command."""

import subprocess
import sysconfig
from functools import cache
from pathlib import Path

import click
from aiida.manage import get_manager

from ...planning.pseudos import MissingFamily

# A table has some 5 MB, so this only ends a download that hangs.
LONGEST_SECONDS = 600


def install(missing: MissingFamily) -> None:
    """Download and install the family, and say so. Raises ValueError with the way that needs no network."""
    profile = get_manager().get_profile()
    assert profile
    if failure := _failure(profile.name, missing.label, missing.options):
        raise ValueError(
            f"the pseudopotential family '{missing.label}' could not be installed: {failure}\n{missing.fix}"
        )


@cache
def _failure(profile: str, label: str, options: tuple[str, ...]) -> str | None:
    """Each family is tried once, also in a batch of many structures."""
    click.echo(f"The pseudopotential family '{label}' is missing. Downloading it from pseudo-dojo.org.", err=True)
    executable = Path(sysconfig.get_path("scripts"), "aiida-pseudo")
    command = [str(executable if executable.exists() else executable.name), "--profile", profile]
    try:
        done = subprocess.run(
            [*command, "install", "pseudo-dojo", *options], capture_output=True, text=True, timeout=LONGEST_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if done.returncode:
        return "".join((done.stderr or done.stdout).strip().splitlines()[-1:]).removeprefix("Critical: ")
    click.echo(f"Installed '{label}' in the profile '{profile}'.", err=True)
    return None
