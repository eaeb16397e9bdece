"""The structure file of a case."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list
from ase.spacegroup.symmetrize import refine_symmetry

from .text import read_text

CLOSEST_ATOMS_A = 0.4
ROUNDING_A = 1e-3
# CIF and POSCAR cannot say that an axis is not periodic. This much vacuum says it for them.
ISOLATING_VACUUM_A = 8.0


def read_structure(path: Path) -> Atoms:
    """Elements, positions, cell and pbc. Raises ValueError for a file that holds more than the engine can treat."""
    try:
        atoms = _read(path)
    except Exception as error:  # ASE's readers fail in many ways.
        raise ValueError(
            f"ASE cannot read {path} as a structure ({type(error).__name__}: {error}); "
            "check its content, and that its name shows the format (.cif, .xyz, POSCAR)"
        ) from None
    if not len(atoms) or not np.isfinite([*atoms.cell, *atoms.positions]).all() or atoms.cell.volume < 1e-3:
        raise ValueError(f"{path} holds no crystal; give atoms and three lattice vectors (CIF, POSCAR, extended XYZ)")
    stored = {**atoms.arrays, **(atoms.calc.results if atoms.calc else {})}
    if any(np.abs(values).max() > 1e-3 for name, values in stored.items() if "magmom" in name):
        raise ValueError(f"{path} has magnetic moments, but spin is not supported; remove them if it is not magnetic")
    if any(abs(share - 1) > 1e-3 for site in atoms.info.get("occupancy", {}).values() for share in site.values()):
        raise ValueError(f"{path} has partly occupied sites; give an ordered cell")
    first, second = neighbor_list("ij", atoms, CLOSEST_ATOMS_A)
    if len(first):
        raise ValueError(
            f"{path}: atoms {first[0] + 1} and {second[0] + 1} overlap; remove one, or check the units (Å)"
        )
    crystal = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc)
    if crystal.pbc.all() and not re.search(r"\bpbc\s*=", read_text(path)[:4000]):
        crystal.pbc = vacuum_widths(crystal) < ISOLATING_VACUUM_A
    return _symmetrized(crystal)


def vacuum_widths(atoms: Atoms) -> np.ndarray:
    """The widest slab without atoms across each lattice vector, in Å."""
    fractions = np.sort(atoms.get_scaled_positions(wrap=False) % 1, axis=0)
    gaps = np.diff(fractions, axis=0, append=fractions[:1] + 1).max(axis=0)
    return gaps / np.linalg.norm(atoms.cell.reciprocal(), axis=1)


def _symmetrized(atoms: Atoms) -> Atoms:
    """Rounded coordinates, such as 0.3333, would cost most of the symmetry. The Cartesian axes stay."""
    exact = atoms.copy()
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):  # spglib may find no group.
        refine_symmetry(exact, symprec=ROUNDING_A)
        moved = abs(np.r_[exact.positions - atoms.positions, exact.cell[:] - atoms.cell[:]]).max()
        if 1e-7 < moved < 3 * ROUNDING_A:
            return exact
    return atoms


def _read(path: Path) -> Atoms:
    """ASE knows neither byte-order marks nor UTF-16, so it gets a clean copy first. Binary formats fail on that."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_text(read_text(path), encoding="utf-8")
        try:
            return ase.io.read(copy, do_not_split_by_at_sign=True)  # type: ignore[return-value]
        except Exception:
            return ase.io.read(path, do_not_split_by_at_sign=True)  # type: ignore[return-value]
