"""Runs whole engine processes, and measures them and the machine."""

import json
import os
import subprocess
import sys
import time
import timeit
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from aiida_tdbse.engine.runtime import storage
from aiida_tdbse.planning.stages.machine import load_seconds


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_gb: float
    results: Path
    cpu_seconds: float

    @property
    def summary(self) -> dict[str, Any]:
        with h5py.File(self.results) as file:
            return storage.get_summary(file)

    def arrays(self, group: str, *names: str) -> list[np.ndarray]:
        with h5py.File(self.results) as file:
            return [file[group][name][()] for name in names]

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.peak_gb:5.2f} GB"


# A child starts with its parent's peak memory, so a small process starts the engine and reports on it.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


def measure(command: list[str], results: Path, **options: Any) -> Measured:
    """One run of a command. `options` are those of `subprocess.run`."""
    report = subprocess.check_output([sys.executable, "-c", _WATCHER, *command], **options)
    seconds, kilobytes, cpu_seconds = map(float, report.split())
    return Measured(seconds, kilobytes * 1024 / 1e9, results, cpu_seconds)


def run_stage(folder: Path, stage: str, repeats: int = 1, python: str = sys.executable, **inputs: Any) -> Measured:
    """The fastest of some runs, start-up included. `python` may be that of another installation."""
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{stage}.json"
    path.write_text(json.dumps(inputs, default=str))
    command = [python, "-m", "aiida_tdbse.engine", stage, str(path)]
    # An installed package has its bytecode, and another installation must not find this one's source.
    unwanted = ("PYTHONDONTWRITEBYTECODE", *["PYTHONPATH"] * (python != sys.executable))
    environment = {key: value for key, value in os.environ.items() if key not in unwanted}
    runs = [measure(command, folder / f"{stage}-results.h5", env=environment, cwd=folder) for _ in range(repeats)]
    return min(runs, key=lambda run: run.seconds)


def best_seconds(work: Any, calls: int = 1) -> float:
    return min(timeit.repeat(work, number=calls, repeat=5, timer=time.perf_counter)) / calls


def yardstick() -> float:
    """Seconds on one core for 5 products of 1000×1000 complex64 matrices and 500 FFTs of 32×32×64 complex128 points."""
    return 10 * load_seconds(1, 20)
