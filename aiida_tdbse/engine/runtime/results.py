"""The small `STAGE-results.h5` files, in the units of the edge."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from . import storage
from .tasks import Job

_IMPORTED = time.perf_counter()


def process_seconds() -> float:
    """Wall time since the process started, or since this import where the system does not tell."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):
        return time.perf_counter() - _IMPORTED


@contextmanager
def create_results(job: Job, stage: str, summary: dict[str, Any]) -> Iterator[h5py.File]:
    """Open a stage's results for writing. The summary, with the time taken, is added when the block ends."""
    with storage.create(job.folder / f"{stage}-results.h5", f"{stage}-results") as file:
        yield file
        storage.put_summary(
            file, {"warnings": [], **summary, "revision": job.revision, "seconds": round(process_seconds(), 3)}
        )


def write_table(job: Job, stage: str, columns: Mapping[str, Any], summary: dict[str, Any]) -> None:
    """Write the results of a stage that gives one table. The name of each column ends in its unit."""
    if job.writes:
        with create_results(job, stage, summary) as file:
            table = file.create_group("table", track_order=True)
            for name, values in columns.items():
                storage.put(table, name, values, units="as named")
