"""The crystal of a CIF: its sites, expanded by its symmetry and held against its formula."""

from collections import Counter

import numpy as np
from ase import Atoms
from ase.cell import Cell
from ase.data import covalent_radii
from ase.neighborlist import neighbor_list

from ...engine.parameters import limits
from .cif_block import Block, fits

# Images of a site that are this near are one atom on a special position, whose coordinates were rounded.
# It is chosen by judgement, far below any bond.
SAME_SITE_A = 0.1
# A contact, over the sum of the covalent radii. The wrong origin gives diamond 0.83, and the right one 1.02.
# An origin is ruled out if its closest contact is crowded, and the other's is clearly wider but still a bond.
# The three bounds are chosen by judgement, and a file that they do not decide is refused.
CROWDED = 0.9
CLEARLY_WIDER = 1.15
NO_BOND = 1.3


def read_cif(text: str, source: str, notes: list[str]) -> Atoms:
    """The whole cell, with its first lattice vector along x and its second in the xy plane."""
    block = Block(text, source)
    cell = block.cell()
    formula = block.formula()
    elements = block.elements(formula, notes)
    sites = block.sites(cell)
    listed = block.listed_operations()
    settings = block.settings(cell)
    if listed is not None:
        if not fits(listed, cell):
            raise ValueError(f"{source}: its symmetry operations do not fit its cell; check the lengths and angles")
        atoms = _expanded(elements, sites, listed, cell, source)
        # Some programs name the group, but list only x,y,z.
        if settings and len(listed) < len(next(iter(settings.values()))) and not block.counts_fit(atoms, formula):
            named = [_expanded(elements, sites, each, cell, source) for each in settings.values()]
            if all(len(each) != len(atoms) for each in named):
                raise ValueError(
                    f"{source} lists {len(listed)} symmetry operations, fewer than {next(iter(settings))} has; "
                    "list them all, remove the list, or name the group P 1"
                )
    else:
        candidates = {name: _expanded(elements, sites, each, cell, source) for name, each in settings.items()}
        atoms = _chosen(candidates, block, formula, notes)
    if formula and not _is_proportional(atoms, formula):
        raise ValueError(
            f"{source} gives the formula {block.value('chemical_formula_sum')}, but its sites make "
            f"{atoms.get_chemical_formula()}; correct the sites, the space group or the formula"
        )
    if listed is None and block.counts_fit(atoms, formula) is False:
        raise ValueError(
            f"{source} gives {block.value('cell_formula_units_z')} units of {block.value('chemical_formula_sum')}, but "
            f"its sites make {atoms.get_chemical_formula()}; correct the space group's setting, the sites or Z"
        )
    return atoms


def _expanded(elements: list[str], sites: np.ndarray, operations: np.ndarray, cell: Cell, source: str) -> Atoms:
    def offsets(points: np.ndarray, center: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = points - center - np.rint(points - center)
        return apart, np.linalg.norm(apart @ cell.array, axis=1) < SAME_SITE_A

    symbols: list[str] = []
    positions = np.empty((0, 3))
    for element, site in zip(elements, sites, strict=True):
        # The mean of the images that coincide is the special position itself.
        apart, is_same = offsets(operations[:, :3] @ np.r_[site, 1], site)
        for image in operations[:, :3] @ np.r_[site + apart[is_same].mean(axis=0), 1]:
            if not any(symbols[index] == element for index in np.flatnonzero(offsets(positions, image)[1])):
                symbols.append(element)
                positions = np.r_[positions, [np.round(image, 14) % 1]]
        limits.require_at_most(len(symbols), limits.ATOMS, f"{source} has {{}} atoms or more", "give a smaller cell")
    return Atoms(symbols, scaled_positions=positions, cell=cell, pbc=True)


def _is_proportional(atoms: Atoms, formula: dict[str, float]) -> bool:
    counts = Counter(atoms.get_chemical_symbols())
    total = sum(formula.values())
    shares = [(counts[symbol] / len(atoms), formula.get(symbol, 0) / total) for symbol in {*counts, *formula}]
    return all(abs(ours - theirs) <= 0.02 * ours for ours, theirs in shares)


def _chosen(candidates: dict[str, Atoms], block: Block, formula: dict[str, float], notes: list[str]) -> Atoms:
    """The origin that the file leaves open follows from its formula, or else from the distances between atoms."""
    if len(candidates) == 1:
        return next(iter(candidates.values()))
    fitting = {
        name: atoms
        for name, atoms in candidates.items()
        if (not formula or _is_proportional(atoms, formula)) and block.counts_fit(atoms, formula) is not False
    }
    if len(fitting) == 2:
        (crowded, _), (wide, name) = sorted((_closest_contact(atoms), name) for name, atoms in fitting.items())
        if crowded < CROWDED and CLEARLY_WIDER * crowded < wide < NO_BOND:
            fitting = {name: fitting[name]}
        elif np.isclose(crowded, wide) and _is_shifted(*fitting.values()):
            return fitting[name]
    if len(fitting) != 1:
        made = " and ".join(f"{atoms.get_chemical_formula()} in '{name}'" for name, atoms in candidates.items())
        stated = f", and its formula is {block.value('chemical_formula_sum')}" if formula else ""
        raise ValueError(
            f"{block.source} does not say which origin its space group has. Its sites make {made}{stated}; "
            "add :1 or :2 to the group's name, or list the symmetry operations"
        )
    ((name, atoms),) = fitting.items()
    notes.append(f"{block.source} names no origin of its space group. Only '{name}' fits its sites, and was taken.")
    return atoms


def _is_shifted(one: Atoms, other: Atoms) -> bool:
    """Whether two cells differ only in their origin."""
    if list(one.numbers) != list(other.numbers):
        return False
    ours = one.get_scaled_positions()
    theirs = other.get_scaled_positions()
    alike = one.numbers[:, None] == one.numbers
    for shift in theirs[alike[0]] - ours[0]:
        apart = ours[:, None] + shift - theirs
        if (alike & (abs(apart - np.rint(apart)).max(axis=2) < 1e-4)).any(axis=1).all():
            return True
    return False


def _closest_contact(atoms: Atoms) -> float:
    radii = covalent_radii[atoms.numbers]
    first, second, distances = neighbor_list("ijd", atoms, NO_BOND * radii)
    return float(min(distances / (radii[first] + radii[second]), default=NO_BOND))
