"""The installed command, as a user meets it."""

import os
import subprocess
import sys
from pathlib import Path

from click.testing import CliRunner

from aiida_tdbse.cli.main import main

COMMAND = Path(sys.executable).with_name("aiida-tdbse")


def environment(home):
    """Without the environment's scripts on PATH, unless pw.x is among them."""
    folders = [Path(part) for part in os.environ["PATH"].split(os.pathsep)]
    path = [str(part) for part in folders if part != COMMAND.parent or (part / "pw.x").exists()]
    return os.environ | {"AIIDA_PATH": str(home), "PATH": os.pathsep.join(path)}


def command(home, *arguments):
    return subprocess.run([COMMAND, *arguments], env=environment(home), capture_output=True, text=True, timeout=600)


def invoke(*arguments):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert isinstance(result.exception, SystemExit | None)
    return result
