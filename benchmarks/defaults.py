"""Time and memory of whole runs, beside what `aiida-tdbse check` foretells.

    python benchmarks/defaults.py WORK STRUCTURE [STRUCTURE ...]

Each structure runs with `primitive: true`, `fields: []` and `bse: {}`, in the active profile and on all cores that
`taskset` leaves it. Nothing else of that kind may run on those meanwhile, since the memory is that of all their jobs.
"""

import argparse
import contextlib
import re
import subprocess
import time
from pathlib import Path

import psutil
import yaml


def jobs_bytes() -> int:
    """The memory that pw.x and the engine hold now on our cores."""
    total, cores = 0, set(psutil.Process().cpu_affinity())
    for process in psutil.process_iter(["name"]):
        with contextlib.suppress(psutil.Error):
            if process.info["name"] in ("pw.x", "tdbse-engine") and cores >= set(process.cpu_affinity()):
                total += process.memory_info().rss
    return total


def foretold(command: str, case: Path) -> tuple[float, float]:
    """The minutes of all stages, and the GB of the largest."""
    text = subprocess.run([command, "check", case], capture_output=True, text=True, check=True).stdout
    rows = re.findall(r"^# \w+ +\d+ +([\d.]+) +[\d.]+ +([\d.]+)$", text, re.MULTILINE)
    return sum(float(minutes) for _, minutes in rows), max(float(gb) for gb, _ in rows)


def measured(command: str, case: Path) -> tuple[float, float]:
    """The minutes and the peak GB of a run, whose results go beside the case."""
    start, peak = time.monotonic(), 0
    with case.with_suffix(".log").open("w") as log:
        run = subprocess.Popen([command, "run", case, "--output", case.with_suffix("")], stdout=log, stderr=log)
        while run.poll() is None:
            peak = max(peak, jobs_bytes())
            time.sleep(0.5)
    if run.returncode:
        raise SystemExit(f"{case} failed; see {log.name}")
    return (time.monotonic() - start) / 60, peak / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("structures", type=Path, nargs="+")
    parser.add_argument("--spin-orbit", action="store_true")
    parser.add_argument("--command", default="aiida-tdbse", help="that of another installation")
    options = parser.parse_args()
    options.work.mkdir(parents=True, exist_ok=True)
    for structure in options.structures:
        case = options.work / f"{structure.stem}.yaml"
        keys = {"structure": str(structure.resolve()), "primitive": True, "fields": [], "bse": {}}
        case.write_text(yaml.safe_dump(keys | ({"dft": {"spin_orbit": True}} if options.spin_orbit else {})))
        (minutes, gb), (told_minutes, told_gb) = measured(options.command, case), foretold(options.command, case)
        print(f"{structure.stem:16}{minutes:6.1f} min ({told_minutes:.1f}){gb:6.1f} GB ({told_gb:.1f})", flush=True)
