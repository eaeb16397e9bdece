"""The h-BN layer's gap at K and its exciton against cell height and mesh: `python benchmarks/layer.py FOLDER`."""

import sys
from pathlib import Path

import ase
import h5py
import numpy as np
from espresso import ground_state
from harness import run_stage

from aiida_tdbse.engine import storage


def measure(folder: Path, height_a: float, points: int) -> None:
    positions, bands = [(2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.5)], round(40 * height_a / 15)
    atoms = ase.Atoms("BN", scaled_positions=positions, cell=[2.5, 2.5, height_a, 90, 90, 120])
    states = {"save_folder": ground_state(folder, atoms, 40, (points, points, 1), bands + 4)}
    run_stage(folder, "screening", parameters={"bands": bands, "cutoff_ry": 3, "isolated_axis": 2}, **states)
    states["screening_file"] = "screening.h5"
    corrected = run_stage(folder, "g0w0", parameters={"bands": [4, 5]}, **states)
    run_stage(folder, "kernel", parameters={"bands": [4, 5], "hartree_cutoff_ry": 16}, **states)
    solved = run_stage(folder, "bse", kernel_file="kernel.h5", quasiparticles="g0w0-results.h5", parameters={})
    kpoints, *energies = corrected.arrays("/", "kpoints", "ks_ev", "qp_ev")
    ks_ev, qp_ev = (np.diff(each[np.isclose(abs(kpoints), 1 / 3).sum(axis=1).argmax()])[0] for each in energies)
    with h5py.File(solved.results) as file:
        binding_ev = qp_ev - storage.get_summary(file["excitons/bse"])["first_bright_ev"]
    print(
        f"{height_a} Å, {points}×{points}: LDA {ks_ev:.3f}, G0W0 {qp_ev:.3f}, bound by {binding_ev:.3f} eV", flush=True
    )


if __name__ == "__main__":
    for height_a, points in ((15, 12), (20, 12), (15, 24)):
        measure(Path(sys.argv[1]).resolve() / f"{height_a}-{points}", height_a, points)
