"""Runs the independent pieces of a stage on threads, and reports progress."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

Arrays = dict[str, np.ndarray]


def usable_cores() -> int:
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdigit() and int(requested) > 0:
        return int(requested)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Job:
    """Where a stage writes, and what it may use."""

    folder: Path
    threads: int = 1

    def map(self, task: Callable[[int], Arrays], count: int) -> Iterator[Arrays]:
        """task(0), task(1), … in order. BLAS gets one thread meanwhile, so that cores are not oversubscribed."""
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1), ThreadPoolExecutor(self.threads) as pool:
            try:
                for done, result in enumerate(pool.map(task, range(count)), start=1):
                    report_progress(done, count)
                    yield result
            finally:
                pool.shutdown(cancel_futures=True)


def report_progress(done: int, total: int) -> None:
    print(f"progress {done}/{total}", flush=True)
