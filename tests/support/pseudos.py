"""Pseudopotentials with features that the bundled ones lack."""

from pathlib import Path

import pytest

from tests.support.pw import namelist, run_program

DEBIAN_PSEUDOS = Path("/usr/share/espresso/pseudo")


def debian_pseudo(name: str) -> Path:
    """A file of Debian's quantum-espresso-data. The test is skipped without it."""
    if not (DEBIAN_PSEUDOS / name).is_file():
        pytest.skip(f"needs {name} of the package quantum-espresso-data")
    return DEBIAN_PSEUDOS / name


def rich_silicon(folder: Path) -> Path:
    """PBE silicon from ld1.x: two coupled projectors for s and for p, one for f, and a core correction."""
    channels = [
        "3S 1 0 2.00 0.00 2.10 2.10",
        "3S 1 0 0.00 0.40 2.10 2.10",
        "3P 2 1 2.00 0.00 2.10 2.10",
        "3P 2 1 0.00 0.40 2.10 2.10",
        "4F 4 3 0.00 0.30 2.10 2.10",
        "3D 3 2 -1.00 0.10 2.10 2.10",
    ]
    atom = {"title": "Si", "zed": 14.0, "rel": 0, "config": "[Ne] 3s2 3p2 3d-1 4f-1", "iswitch": 3, "dft": "PBE"}
    recipe = {"pseudotype": 2, "tm": True, "lloc": 2, "nlcc": True, "rcore": 1.3, "file_pseudopw": "Si.rich.UPF"}
    lines = [
        namelist("input", atom),
        namelist("inputp", recipe),
        str(len(channels)),
        *channels,
    ]
    folder.mkdir(parents=True, exist_ok=True)
    run_program("ld1.x", folder, "Si", "\n".join(lines))
    return folder / "Si.rich.UPF"
