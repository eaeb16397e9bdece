"""The h-BN layer's gap at K and its exciton against cell height and mesh: `python benchmarks/layer.py FOLDER`."""

import contextlib
import io
import sys
from pathlib import Path
from unittest import mock

import ase
import h5py
import numpy as np
from espresso import ground_state
from harness import run_stage

from aiida_tdbse.engine import run
from aiida_tdbse.engine.runtime import storage
from aiida_tdbse.engine.screening.dielectric import screened_interaction
from aiida_tdbse.engine.screening.interaction import ScreenedInteraction
from aiida_tdbse.engine.screening.interpolated_polarizability import InterpolatedPolarizability
from aiida_tdbse.engine.screening.slab import SlabCoulomb


def measure(folder: Path, height_a: float, points: int) -> None:
    positions, bands = [(2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.5)], round(40 * height_a / 15)
    atoms = ase.Atoms("BN", scaled_positions=positions, cell=[2.5, 2.5, height_a, 90, 90, 120])
    states = {"save_folder": ground_state(folder, atoms, 40, (points, points, 1), bands + 4)}
    run_stage(folder, "screening", parameters={"bands": bands, "cutoff_ry": 3, "isolated_axis": 2}, **states)
    states["screening_file"] = folder / "screening.h5"
    run_stage(folder, "g0w0", parameters={"bands": [4, 5]}, **states)
    run_stage(folder, "kernel", parameters={"bands": [4, 5], "hartree_cutoff_ry": 16}, **states)
    run_stage(folder, "bse", kernel_file="kernel.h5", quasiparticles="g0w0-results.h5", parameters={})


def with_only_heads_averaged(folder: Path) -> Path:
    """The same stages, with all elements of v and W but G = G′ = 0 taken at the cell's centre, as Yambo can."""
    all_of_v, all_of_w = SlabCoulomb.averaged, ScreenedInteraction._layer_average

    def centre(sphere_Qc: np.ndarray) -> np.ndarray:
        return sphere_Qc if sphere_Qc[0].any() else sphere_Qc + np.array([1e-5, 0, 0])

    def bare(coulomb: SlabCoulomb, sphere_Qc: np.ndarray) -> np.ndarray:
        return np.r_[all_of_v(coulomb, sphere_Qc)[0], coulomb(centre(sphere_Qc))[1:]]

    def screened(self: ScreenedInteraction, coulomb: SlabCoulomb, sphere_Qc: np.ndarray) -> np.ndarray:
        polarizability = InterpolatedPolarizability(self.source)(centre(sphere_Qc))
        interaction = screened_interaction(polarizability, coulomb(centre(sphere_Qc)), bare(coulomb, sphere_Qc))
        interaction[:, 0, 0] = all_of_w(self, coulomb, sphere_Qc)[:, 0, 0]
        return interaction

    (target := folder / "heads").mkdir(exist_ok=True)
    with (
        mock.patch.object(SlabCoulomb, "averaged", bare),
        mock.patch.object(ScreenedInteraction, "_layer_average", screened),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        for stage in ("g0w0", "kernel", "bse"):
            run.run_stage(run.read_input(stage, folder / f"{stage}.json"), target)
    return target


def energies(folder: Path) -> str:
    with h5py.File(folder / "g0w0-results.h5") as file:
        corner = np.isclose(abs(file["kpoints"][()]), 1 / 3).sum(axis=1).argmax()
        ks_ev, qp_ev = (np.diff(file[name][corner])[0] for name in ("ks_ev", "qp_ev"))
    with h5py.File(folder / "bse-results.h5") as file:
        binding_ev = qp_ev - storage.get_summary(file["excitons/bse"])["first_bright_ev"]
    return f"LDA {ks_ev:.3f}, G0W0 {qp_ev:.3f}, bound by {binding_ev:.3f} eV"


if __name__ == "__main__":
    for height_a, points in ((15, 12), (20, 12), (15, 24)):
        measure(work := Path(sys.argv[1]).resolve() / f"{height_a}-{points}", height_a, points)
        print(f"{height_a} Å, {points}×{points}: {energies(work)}", flush=True)
        if height_a == 15:
            print(f"  with only the heads averaged: {energies(with_only_heads_averaged(work))}", flush=True)
