"""The structure file of a case."""

import re
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase import Atoms
from ase.neighborlist import neighbor_list

from ...engine.parameters import limits
from ...engine.screening.slab import ORDINALS, missing_height_a
from ..text import as_typed, read_text
from .cif import read_cif
from .poscar import tidied_poscar
from .pw_input import is_pw_input, read_pw_input
from .rounding import straightened, symmetrized, with_open_vector

POSCAR_NAMES = r"(?i).*\.vasp|.*(poscar|contcar)(?!.*\.(\w*xyz|traj|xsf|json|gz|bz2|xz)$).*"
# Atoms that are nearer than this are refused. The shortest bond, that of H₂, has 0.74 Å.
CLOSEST_ATOMS_A = 0.4
# CIF and POSCAR cannot say that an axis is not periodic. This much vacuum says it for them. It is chosen by
# judgement, at twice the widest van der Waals gaps, and `pbc` overrules it.
ISOLATING_VACUUM_A = 8.0
# A narrower gap may be one between the sheets of a bulk crystal, which stay below 4 Å.
CLEAR_VACUUM_A = 4.5
# What a converged calculation leaves on the atoms of a crystal that is not magnetic, in μ_B.
# It is chosen by judgement, and only decides whether a file is refused.
RESIDUAL_MOMENT = 0.05
# V to Ni, Ce to Yb, and U to Cf. A starting moment on these is likely to stay.
MAGNETIC_ELEMENTS = (*range(23, 29), *range(58, 71), *range(92, 99))


def read_structure(path: Path, pbc: Sequence[bool] | None = None, notes: list[str] | None = None) -> Atoms:
    """Elements, positions, cell and pbc. Raises ValueError for a file that holds more than the engine can treat.

    `pbc` replaces what the file says. `notes` learns what was chosen or changed.
    """
    text = as_typed(read_text(path))
    notes = [] if notes is None else notes
    if not text.strip():
        raise ValueError(f"{path} is empty; export the structure again")
    if path.suffix.lower() in (".cif", ".mcif") or re.search(r"(?im)^[ \t]*_cell[_.]length_a\b", text):
        atoms = read_cif(text, str(path), notes)
    elif is_pw_input(text):
        atoms = read_pw_input(text, str(path))
    else:
        atoms = _read_with_ase(path, text, notes)
    _check_cell(atoms, path)
    _check_moments(atoms, path, notes)
    if any(abs(share - 1) > 1e-3 for site in atoms.info.get("occupancy", {}).values() for share in site.values()):
        raise ValueError(f"{path} has partly occupied sites; give an ordered cell")
    crystal = Atoms(atoms.numbers, atoms.positions, cell=atoms.cell, pbc=atoms.pbc if pbc is None else pbc)
    if pbc is None and crystal.pbc.all() and not re.search(r"\bpbc\s*=", text[:4000]):
        crystal.pbc = vacuum_widths(crystal) < ISOLATING_VACUUM_A
    first, second = neighbor_list("ij", crystal, CLOSEST_ATOMS_A)
    if len(first):
        raise ValueError(
            f"{path}: atoms {first[0] + 1} and {second[0] + 1} overlap; remove one, or check the units (Å)"
        )
    crystal, angle = straightened(crystal)
    if angle > 1e-3:
        notes.append(f"{path}: the vacuum vector was turned by {angle:.2g}° onto the layer's normal.")
    # The digits of the file's own cell show what was rounded, so the vacuum comes last.
    return _with_enough_vacuum(symmetrized(crystal), path, notes)


def _with_enough_vacuum(atoms: Atoms, path: Path, notes: list[str]) -> Atoms:
    """Without a clear gap between its images, nothing tells where the layer ends, and the later check refuses it."""
    axis = int(atoms.pbc.argmin())
    if atoms.pbc.sum() != 2 or vacuum_widths(atoms)[axis] < CLEAR_VACUUM_A:
        return atoms
    height_a = atoms.cell.lengths()[axis]
    if not (needed_a := missing_height_a(atoms.get_scaled_positions(wrap=False)[:, axis], height_a)):
        return atoms
    notes.append(
        f"{path}: the {ORDINALS[axis]} lattice vector was lengthened from {height_a:.1f} to {needed_a} Å, so that the "
        "layer fits into half of it."
    )
    return with_open_vector(atoms, atoms.cell[axis] * needed_a / height_a)


def vacuum_widths(atoms: Atoms) -> np.ndarray:
    """The widest slab without atoms across each lattice vector, in Å."""
    fractions = np.sort(atoms.get_scaled_positions(wrap=False) % 1, axis=0)
    gaps = np.diff(fractions, axis=0, append=fractions[:1] + 1).max(axis=0)
    return gaps / np.linalg.norm(atoms.cell.reciprocal(), axis=1)


def _check_cell(atoms: Atoms, path: Path) -> None:
    if not len(atoms) or not np.isfinite([*atoms.cell, *atoms.positions]).all() or atoms.cell.volume < 1e-3:
        raise ValueError(f"{path} holds no crystal; give atoms and three lattice vectors (CIF, POSCAR, extended XYZ)")
    limits.require_at_most(len(atoms), limits.ATOMS, f"{path} has {{}} atoms", "give a smaller cell")
    subject = f"{path} has a lattice vector of {{}} Å"
    longest_a = atoms.cell.lengths().max()
    limits.require_at_most(longest_a, limits.LATTICE_VECTOR_A, subject, "check the units (Å)")
    if np.linalg.norm(atoms.cell.reciprocal(), axis=1).max() > 100:
        raise ValueError(f"{path} has a cell less than 0.01 Å thick; check its lattice vectors and their units (Å)")
    if not atoms.numbers.all():
        raise ValueError(f"{path}: atom {atoms.numbers.argmin() + 1} is of no element; name one, or remove the atom")


def _check_moments(atoms: Atoms, path: Path, notes: list[str]) -> None:
    """The moments that a calculation found count. Those that it started from say little."""
    stored = {**atoms.info, **atoms.arrays, **(atoms.calc.results if atoms.calc else {})}
    final = [
        np.abs(stored[name]).max() for name in ("magmom", "magmoms") if np.asarray(stored.get(name)).dtype == float
    ]
    if max(final, default=0) > RESIDUAL_MOMENT:
        raise ValueError(f"{path} has magnetic moments, but spin is not supported; remove them if it is not magnetic")
    is_started = abs(atoms.get_initial_magnetic_moments()).reshape(len(atoms), -1).max(axis=1) > 1e-3
    if is_started.any() and "magmoms" not in stored:
        if len(likely := np.flatnonzero(is_started & np.isin(atoms.numbers, MAGNETIC_ELEMENTS))):
            raise ValueError(
                f"{path} has a starting magnetic moment on {atoms.symbols[likely[0]]}, but spin is not supported; "
                "remove the moments if the crystal is not magnetic"
            )
        notes.append(f"{path}: the starting magnetic moments are ignored. The crystal is treated as not magnetic.")


def _read_with_ase(path: Path, text: str, notes: list[str]) -> Atoms:
    """ASE knows neither byte-order marks nor UTF-16, so it gets a clean copy first. Binary formats fail on that."""
    is_poscar = bool(re.fullmatch(POSCAR_NAMES, path.name))
    lines = text.rstrip().split("\n")
    if is_poscar:
        lines = tidied_poscar(lines, path)
    elif path.suffix.lower().endswith("xyz"):
        lines = text.strip().split("\n")
        if re.fullmatch(r"\d{1,100}\s*", lines[0]):  # ASE would read on for as many atoms as this says.
            limits.require_at_most(int(lines[0]), limits.ATOMS, f"{path} has {{}} atoms", "give a smaller cell")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_text("\n".join(lines) + "\n", encoding="utf-8")
        try:
            frames = _last_frames(copy, is_poscar)
        except Exception as error:  # ASE's readers fail in many ways.
            try:
                frames = _last_frames(path, is_poscar)
            except Exception:
                raise ValueError(
                    f"ASE cannot read {path} as a structure ({type(error).__name__}: {error}); "
                    "check its content, and that its name shows the format (.cif, .xyz, POSCAR)"
                ) from None
    if len(frames) > 1:
        formulas = [frame.get_chemical_formula() for frame in frames]
        if formulas[0] != formulas[1]:
            raise ValueError(f"{path} holds several structures ({', '.join(formulas)}); give each a file of its own")
        notes.append(f"{path} holds several frames, of which the last was taken.")
    return frames[-1]


def _last_frames(path: Path, is_poscar: bool) -> list[Atoms]:
    with warnings.catch_warnings(action="ignore"):
        if is_poscar:
            return [ase.io.read(path, format="vasp", do_not_split_by_at_sign=True)]  # type: ignore[list-item]
        last: Any = ase.io.read(path, do_not_split_by_at_sign=True)
        try:
            first: Any = ase.io.read(path, 0, do_not_split_by_at_sign=True)
            ase.io.read(path, 1, do_not_split_by_at_sign=True)
        except Exception:  # There is one frame.
            return [last]
        return [first, last]
