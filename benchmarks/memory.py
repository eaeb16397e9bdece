"""Peak memory against its estimate: `python benchmarks/memory.py WORK [NAME ...]`.

It fails if a stage takes more than its estimate, which stands in brackets, or less than half of it.
"""

import argparse
import sys
from pathlib import Path

from espresso import PSEUDOS
from speed import BULK
from study import Run

from aiida_tdbse.cli.computers.profile import open_scratch_profile

# h-BN, with what each case changes.
CASES = {
    "dense": {"dft": {"kmesh": [6, 6, 2]}, "kernel": {"bands": [3, 14]}, "bse": {"excitons": 4}},
    "compressed": {"dft": {"kmesh": [18, 18, 8], "interpolate": True}, "bse": {"excitons": 4, "resolution_ev": 1}},
    "ip": {
        "dft": {"kmesh": [36, 36, 12], "interpolate": True},
        "kernel": {"bands": [5, 12]},
        "propagation": {"levels": ["ip"]},
    },
}
COMMON = {
    "dft": {"cutoff_ry": 30},
    "screening": {"kmesh": [6, 6, 2], "bands": 24, "cutoff_ry": 4},
    "quasiparticles": {"method": "scissor", "scissor_ev": 2},
    "kernel": {"bands": [7, 10]},
    "propagation": {"duration_fs": 0.5},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=lambda path: Path(path).resolve())
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(CASES)}")
    options, tables = parser.parse_args(), []
    open_scratch_profile()
    for name in options.names or CASES:
        sections = {key: COMMON.get(key, {}) | CASES[name].get(key, {}) for key in COMMON | CASES[name]}
        tables.append(Run.of(options.work / name, BULK, PSEUDOS, "fast", **sections).up_to_dynamics().table())
        print(f"{name}\n{tables[-1]}", flush=True)
    sys.exit(any("outside" in table for table in tables))
