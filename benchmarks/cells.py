"""G0W0 in larger cells: `python benchmarks/cells.py PSEUDOS WORK NAME ...`.

PSEUDOS is a folder of UPF files, which for CsPbBr3 must be fully relativistic. Estimates stand in brackets.
"""

import argparse
from pathlib import Path

from ase import Atoms
from ase.build import bulk
from ase.spacegroup import crystal
from study import Run

from aiida_tdbse.cli.computers.profile import open_scratch_profile

SILICON = bulk("Si", a=5.431, cubic=True)
RUTILE = crystal("TiO", [(0, 0, 0), (0.305, 0.305, 0)], spacegroup=136, cellpar=[4.594, 4.594, 2.959, 90, 90, 90])
PEROVSKITE = crystal(
    "CsPbBr", [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0)], spacegroup=221, cellpar=[5.874] * 3 + [90] * 3
)
# Each with its protocol and its section `dft`.
CELLS: dict[str, tuple[Atoms, str, dict]] = {
    "Si8": (SILICON, "fast", {"cutoff_ry": 20, "kmesh": [2, 2, 2]}),
    "Si64": (SILICON.repeat(2), "fast", {"cutoff_ry": 20, "kmesh": [1, 1, 1]}),
    "GaAs": (bulk("GaAs", "zincblende", a=5.653), "balanced", {}),
    "TiO2": (RUTILE, "balanced", {}),
    "CsPbBr3": (PEROVSKITE, "balanced", {"spin_orbit": True}),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("pseudos", "work"):
        parser.add_argument(name, type=lambda path: Path(path).resolve())
    parser.add_argument("names", nargs="+", choices=CELLS)
    options = parser.parse_args()
    open_scratch_profile()
    for name in options.names:
        atoms, protocol, dft = CELLS[name]
        run = Run.of(options.work / name, atoms, options.pseudos, protocol, dft=dft).up_to_g0w0()
        gaps, seconds = run.measured["g0w0"].summary, sum(each.cpu_seconds for each in run.measured.values())
        print(
            f"{name}: gap {gaps['qp_gap_ev']:.3f} ± {gaps['errors']['gap_ev']:.3f} eV, direct "
            f"{gaps['qp_direct_gap_ev']:.3f} eV (Kohn-Sham {gaps['ks_gap_ev']:.3f} eV), {seconds:.0f} s"
        )
        print(run.table(), flush=True)
