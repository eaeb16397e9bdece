"""Pythons as a cluster has them: some numerical libraries, and no AiiDA."""

import sysconfig
import venv
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement


def python_with(folder, libraries):
    """A new environment with links to these libraries of ours, and to what they require."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    pending = list(libraries)
    while pending:
        library = distribution(pending.pop())
        for name in {file.parts[0] for file in library.files} - {"..", "__pycache__"}:
            if not (site / name).exists():
                (site / name).symlink_to(library.locate_file(name))
        required = map(Requirement, library.requires or [])
        pending += [each.name for each in required if not each.marker or each.marker.evaluate({"extra": ""})]
    return folder / "bin" / "python"
