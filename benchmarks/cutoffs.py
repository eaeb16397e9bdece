"""The cut-offs that suit a folder of pseudopotentials, and their errors: `python benchmarks/cutoffs.py PSEUDOS WORK`.

The error is the largest one of the Kohn-Sham gaps from Γ to Γ, L and X, on a 2×2×2 mesh.
"""

import argparse
import os
from pathlib import Path

import ase
import numpy as np
from ase.build import bulk
from study import Run

from aiida_tdbse.cli.computers.profile import open_scratch_profile
from aiida_tdbse.engine import units
from aiida_tdbse.engine.states.ground_state import GroundState
from aiida_tdbse.planning.stages import parameters

CRYSTALS = {
    "Si": bulk("Si", a=5.431),
    "AlP": bulk("AlP", "zincblende", a=5.463),
    "CaS": bulk("CaS", "rocksalt", a=5.69),
    "diamond": bulk("C", a=3.567),
    "LiF": bulk("LiF", "rocksalt", a=4.026),
    "MgO": bulk("MgO", "rocksalt", a=4.21),
    "GaAs": bulk("GaAs", "zincblende", a=5.653),
    "ZnS": bulk("ZnS", "zincblende", a=5.41),
}
# The reference has so many times the cut-off of `balanced`.
HIGHER = 1.4


def gaps_ev(atoms: ase.Atoms, pseudos: Path, folder: Path, cutoff_ry: float) -> np.ndarray:
    """From the top of the full bands at Γ to the lowest empty band at each point."""
    run = Run.of(folder / f"{cutoff_ry:g}", atoms, pseudos, "fast", dft={"cutoff_ry": cutoff_ry, "kmesh": [2, 2, 2]})
    full, namelists = run.study.valence_bands, parameters.scf(run.study)
    namelists["SYSTEM"]["nbnd"], namelists["ELECTRONS"]["diago_full_acc"] = full + 4, True
    run.pw("scf", namelists)
    energies_kn = GroundState(run.folder / "out" / "aiida.save").energies_kn
    return (energies_kn[:, full] - energies_kn[0, full - 1]) * units.HARTREE_EV


def row(name: str, pseudos: Path, folder: Path) -> str:
    """The cut-off and the error of each protocol."""
    atoms = CRYSTALS[name]
    cutoffs_ry = {
        each: Run.of(folder, atoms, pseudos, each).study.settings.dft.cutoff_ry for each in ("fast", "balanced")
    }
    true_ev = gaps_ev(atoms, pseudos, folder, HIGHER * cutoffs_ry["balanced"])
    cells = (
        f"{protocol} {cutoff_ry:g} Ry, {1000 * abs(gaps_ev(atoms, pseudos, folder, cutoff_ry) - true_ev).max():.0f} meV"
        for protocol, cutoff_ry in cutoffs_ry.items()
    )
    return f"{name:10}{'; '.join(cells)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in ("pseudos", "work"):
        parser.add_argument(argument, type=lambda path: Path(path).resolve())
    options = parser.parse_args()
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    open_scratch_profile()
    for crystal in CRYSTALS:
        print(row(crystal, options.pseudos, options.work / crystal), flush=True)
