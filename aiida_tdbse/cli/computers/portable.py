"""The engine as a `PortableCode`: a launcher and one archive, so that each job uploads two files."""

import io
import shlex
import tempfile
import zipfile
from pathlib import Path

from aiida import orm

PACKAGE = Path(__file__).parents[2]
# A job script looks a name without a slash up on PATH, not in the job's folder.
LAUNCHER = "bin/tdbse-engine"
ARCHIVE = "bin/tdbse-engine.zip"

# Unpacked in one place for all jobs, the engine keeps its bytecode and compiled loops there. Files are compared and
# replaced one by one, since ranks and jobs start together, and clusters purge old files.
_UNPACK_AND_RUN = """\
import hashlib, os, sys, uuid, zipfile
from pathlib import Path


def unpack(archive, folder):
    with zipfile.ZipFile(archive) as sources:
        for name in sources.namelist():
            path, content = folder / name, sources.read(name)
            if not path.exists() or path.read_bytes() != content:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial = path.with_name(uuid.uuid4().hex)
                partial.write_bytes(content)
                partial.replace(path)
    return str(folder)


archive = Path(sys.argv[0]).absolute()
name = "engine-" + hashlib.sha256(archive.read_bytes()).hexdigest()[:16]
user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
try:
    sys.path[0] = unpack(archive, Path(os.environ.get("TDBSE_CACHE_DIR") or Path(user_cache, "aiida-tdbse"), name))
except OSError as error:
    print(f"tdbse-engine: no cache ({error}). Set TDBSE_CACHE_DIR to a writable folder.", file=sys.stderr)
    sys.path[0] = unpack(archive, archive.with_name(name))

from aiida_tdbse.engine.__main__ import main

main()
"""


def files(python: str) -> dict[str, bytes]:
    """The code's files by path. The same sources give the same bytes."""
    paths = [PACKAGE / "__init__.py", *sorted((PACKAGE / "engine").rglob("*.py"))]
    sources = {path.relative_to(PACKAGE.parent).as_posix(): path.read_bytes() for path in paths}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {"__main__.py": _UNPACK_AND_RUN.encode(), **sources}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    # With exec, the signals of the scheduler and of mpirun reach Python itself.
    launcher = f'#!/bin/sh\nexec {shlex.quote(python)} "$0.zip" "$@"\n'
    return {LAUNCHER: launcher.encode(), ARCHIVE: buffer.getvalue()}


def write(folder: Path, python: str) -> Path:
    """Write the code's files, and return the launcher."""
    for name, content in files(python).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (folder / LAUNCHER).chmod(0o755)
    return folder / LAUNCHER


def portable_code(computer: orm.Computer, python: str, prepend_text: str = "") -> orm.PortableCode:
    """An unstored code. It belongs to the computer whose Python it starts, and leaves MPI to each job."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), python)
        return orm.PortableCode(LAUNCHER, folder, computer=computer, prepend_text=prepend_text)
