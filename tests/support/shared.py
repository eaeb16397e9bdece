"""Files that the workers of one run make only once between them."""

import fcntl
import shutil
from pathlib import Path


def made_once(folder: Path, make) -> Path:
    """Fills `folder` by `make(folder)`, unless another worker has done so or is doing it. Callers only read it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    done = folder.with_name(f"{folder.name}.done")
    with folder.with_name(f"{folder.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            make(folder)
            done.touch()
    return folder
