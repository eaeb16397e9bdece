"""How much memory this process may use."""

import os
from contextlib import suppress
from pathlib import Path

# What the high bands may take of one process's memory, at most and as a share.
HELD_BYTES = 2e9
HELD_SHARE = 0.25
# What the shifted coefficients of one block of pair densities may take, and likewise the block. None changes a result.
BLOCK_BYTES = 100e6


def usable_bytes(root: Path = Path("/")) -> int:
    """The machine's memory or, if that is less, the limit of a control group that the process is in.

    Containers and Slurm's jobs are limited in this way. `root` is that of the file system.
    """
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            # Version 2 of control groups has one tree, and version 1 has one for each controller.
            if controllers and "memory" not in controllers.split(","):
                continue
            tree, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # No such file, or the word "max".
                    limits.append(int((root / "sys/fs/cgroup" / tree / group / name).read_text()))
    return min(limits)
