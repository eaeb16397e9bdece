"""Tiny insulators that between them have every awkward kind of symmetry and mesh."""

import shutil
from dataclasses import dataclass, field, replace

import ase
import numpy as np
from ase.build import bulk

from .pseudos import relativistic
from .pw import run_pw, run_step


@dataclass(frozen=True)
class Sample:
    atoms: ase.Atoms
    cutoff_ry: float
    kmesh: tuple
    shift: tuple
    bands: int
    window: tuple
    system: dict = field(default_factory=dict)
    light_speed: float | None = None  # of the relativistic pseudopotentials, if it has any

    def with_spinors(self, light_speed=None):
        """The same states, each twice. Without `light_speed`, nothing couples to the spin."""
        system, (first, last) = {"noncolin": True, "lspinorb": bool(light_speed)}, self.window
        return replace(
            self, bands=2 * self.bands, window=(2 * first - 1, 2 * last), system=system, light_speed=light_speed
        )

    @property
    def stored_bands(self):
        return self.bands + (8 if self.system.get("noncolin") else 4)

    def pseudos(self, folder):
        elements = set(self.atoms.symbols) if self.light_speed else ()
        return {element: relativistic(folder / "atoms", element, self.light_speed) for element in elements}

    def save_folder(self, folder):
        return run_pw(
            folder,
            self.atoms,
            self.cutoff_ry,
            self.kmesh,
            self.stored_bands,
            self.shift,
            self.pseudos(folder),
            self.system,
        )

    def save_folder_without_symmetry(self, folder, symmetric_save_folder):
        """Every k-point on its own, in the potential of the symmetric run."""
        shutil.copytree(symmetric_save_folder.parent, folder / "out")
        card = "K_POINTS automatic\n" + " ".join(map(str, self.kmesh + self.shift))
        system = self.system | {"nosym": True, "noinv": True, "nbnd": self.stored_bands}
        system |= dict(zip(("nr1", "nr2", "nr3"), fft_grid(symmetric_save_folder), strict=True))
        pseudos = {file.name.split(".")[0]: file for file in symmetric_save_folder.glob("*.UPF")}
        return run_step(folder, "nscf", self.atoms, self.cutoff_ry, card, pseudos, system)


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
    # Stretched until its direct gap is small, and lies in a narrow valley.
    "light-electron": Sample(bulk("SiC", "zincblende", a=5.0), 30, (3, 3, 3), (0, 0, 0), 12, (2, 5)),
    "triclinic": Sample(distorted_silicon_carbide(), 14, (3, 2, 1), (0, 1, 0), 9, (3, 6)),
}
# With this speed of light, silicon's p shell splits by 0.8 eV and carbon's by 0.2 eV.
SLOW_LIGHT = 30.0
SAMPLES |= {
    "uncoupled-spinors": SAMPLES["silicon"].with_spinors(),
    # Kramers pairs at every k.
    "spinor-silicon": replace(SAMPLES["silicon"], kmesh=(2, 2, 3), bands=10).with_spinors(2 * SLOW_LIGHT),
    # No inversion, so the spin splits the bands.
    "spinor-zincblende": replace(SAMPLES["zincblende"], cutoff_ry=12, bands=8).with_spinors(SLOW_LIGHT),
    # The true coupling, whose splittings of a few meV lie around the threshold for degeneracy.
    "barely-split": replace(SAMPLES["zincblende"], cutoff_ry=12, bands=8).with_spinors(137.036),
}
