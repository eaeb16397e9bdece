"""Tiny insulators that between them have every awkward kind of symmetry and mesh."""

import shutil
from dataclasses import dataclass

import ase
import numpy as np
from ase.build import bulk

from .pw import run_pw, run_step


@dataclass(frozen=True)
class Sample:
    atoms: ase.Atoms
    cutoff_ry: float
    kmesh: tuple
    shift: tuple
    bands: int
    window: tuple

    def save_folder(self, folder):
        return run_pw(folder, self.atoms, self.cutoff_ry, self.kmesh, self.bands + 4, self.shift)

    def save_folder_without_symmetry(self, folder, symmetric_save_folder):
        """Every k-point on its own, in the potential of the symmetric run."""
        shutil.copytree(symmetric_save_folder.parent, folder / "out")
        card = "K_POINTS automatic\n" + " ".join(map(str, self.kmesh + self.shift))
        system = {"nosym": True, "noinv": True, "nbnd": self.bands + 4}
        system |= dict(zip(("nr1", "nr2", "nr3"), fft_grid(symmetric_save_folder), strict=True))
        return run_step(folder, "nscf", self.atoms, self.cutoff_ry, card, system=system)


def fft_grid(save_folder):
    line = next(line for line in (save_folder / "data-file-schema.xml").open() if "<fft_grid" in line)
    return [int(part) for part in line.split('"')[1:6:2]]


def nitrogen_helix():
    """Three N₂ molecules on a threefold screw axis: P3₁."""
    molecule = np.array([[0.38, 0.08, 0.02], [0.55, 0.30, 0.15]])
    turn = np.array([[0, -1, 0], [1, -1, 0], [0, 0, 1]])
    positions = [molecule @ np.linalg.matrix_power(turn, n).T + [0, 0, n / 3] for n in range(3)]
    return ase.Atoms("N6", scaled_positions=np.concatenate(positions), cell=[4.4, 4.4, 5.4, 90, 90, 120], pbc=True)


def distorted_silicon_carbide():
    """No symmetry but time reversal."""
    atoms = bulk("SiC", "zincblende", a=4.36)
    atoms.positions[1] += [0.05, -0.03, 0.08]
    return atoms


SAMPLES = {
    # Glide planes, and a window that cuts degenerate sets at both edges.
    "silicon": Sample(bulk("Si", a=5.43), 10, (2, 2, 2), (0, 0, 0), 12, (3, 6)),
    # The shift and the uneven mesh break most of the cubic group.
    "shifted-silicon": Sample(bulk("Si", a=5.43), 10, (2, 2, 3), (1, 1, 1), 12, (3, 6)),
    "zincblende": Sample(bulk("SiC", "zincblende", a=4.36), 16, (3, 3, 3), (0, 0, 0), 10, (2, 5)),
    "wurtzite": Sample(bulk("BN", "wurtzite", a=2.55, c=4.22), 20, (3, 3, 2), (0, 0, 1), 16, (7, 10)),
    "helix": Sample(nitrogen_helix(), 16, (2, 2, 3), (0, 0, 0), 24, (14, 17)),
    "triclinic": Sample(distorted_silicon_carbide(), 14, (3, 2, 1), (0, 1, 0), 9, (3, 6)),
}
