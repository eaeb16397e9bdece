"""A folder of UPF files, such as an unpacked table of PseudoDojo or SG15."""

import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from ..engine.errors import EngineError
from ..engine.espresso.upf import UpfHeader, read_header
from .text import read_text

# SG15's archive holds every version of each file side by side.
_SG15_VERSION = re.compile(r"(.+_ONCV_\w+)-(\d+\.\d+)\.upf", re.IGNORECASE)
# A message names at most this many files.
MOST_LISTED = 6


def find_pseudos(folder: Path, elements: Iterable[str], spin_orbit: bool = False) -> dict[str, Path]:
    """The file of each element. Raises ValueError if the folder has none, or leaves the choice open."""
    files = _upf_files(folder)
    return {element: _choose(files, element, spin_orbit) for element in sorted(set(elements))}


def _upf_files(folder: Path) -> list[Path]:
    """Those in the folder itself or, as in an unpacked archive, in its only subfolder."""
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise ValueError(f"cannot read the folder {folder}: {error.strerror}") from None
    if files := [entry for entry in entries if entry.suffix.lower() == ".upf" and entry.is_file()]:
        return files
    subfolders = [entry for entry in entries if entry.is_dir()]
    if len(subfolders) == 1 and not subfolders[0].is_symlink():
        return _upf_files(subfolders[0])
    fix = f"name the one of its subfolders that has them ({_listed(subfolders)})"
    raise ValueError(f"the folder {folder} has no files that end in .upf; {fix if subfolders else 'put a table there'}")


def _choose(files: list[Path], element: str, spin_orbit: bool) -> Path:
    named = [file for file in files if re.match(rf"{element}(?![a-z])", file.name, re.IGNORECASE)]
    headers = _headers_for(element, named) or _headers_for(element, files)
    if not headers and named:
        return named[0]  # The checks of the file itself say what is wrong with it.
    if not headers:
        raise ValueError(f"the folder {files[0].parent} has no pseudopotential for {element}; add one")

    def merit(file: Path) -> tuple[bool, bool]:
        return headers[file].kind == "norm-conserving", headers[file].has_spin_orbit == spin_orbit

    best = [file for file in headers if merit(file) == max(map(merit, headers))]
    versions = [match for file in best if (match := _SG15_VERSION.fullmatch(file.name))]
    if len(versions) == len(best) and len({match[1] for match in versions}) == 1:
        return best[0].with_name(max(versions, key=lambda match: float(match[2]))[0])
    if len(best) > 1 and len({read_text(file) for file in best}) > 1:
        raise ValueError(
            f"the folder {best[0].parent} has several pseudopotentials for {element} ({_listed(best)}); "
            f"keep one, or name the files, as in `pseudos: {{{element}: FILE}}`"
        )
    return best[0]


def _headers_for(element: str, files: list[Path]) -> dict[Path, UpfHeader]:
    headers = {file: _header(file, file.stat().st_mtime_ns) for file in files}
    return {file: header for file, header in headers.items() if header and header.element == element}


@lru_cache(1024)
def _header(file: Path, _modified: int) -> UpfHeader | None:
    """A batch asks for the same files for each of its crystals."""
    try:
        return read_header(read_text(file))
    except (EngineError, ValueError):
        return None


def _listed(paths: list[Path]) -> str:
    return ", ".join([path.name for path in paths[:MOST_LISTED]] + ["..."] * (len(paths) > MOST_LISTED))
