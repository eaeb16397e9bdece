"""Undoes what the rounding of a file's numbers did to a crystal. The Cartesian axes stay."""

import contextlib
import warnings

import numpy as np
from ase import Atoms
from ase.spacegroup.symmetrize import refine_symmetry

from ...engine.screening.slab import widest_gap

# The last digit of a length that is written in Å with three decimals.
ROUNDING_A = 1e-3
# 0.666 is this far from ⅔.
LAST_DIGIT = 6.7e-4


def symmetrized(atoms: Atoms) -> Atoms:
    """Rounded coordinates, such as 0.333, would cost most of the symmetry. An atom that was moved on purpose stays."""
    fractions = atoms.get_scaled_positions(wrap=False)
    for decimals, reach_a in ((3, 1e-3 * atoms.cell.lengths()), (4, 1e-4 * atoms.cell.lengths())):
        # Along an axis that is not periodic, a long vacuum says nothing about the digits.
        if _has_decimals(fractions[:, atoms.pbc], decimals) and 2 * reach_a[atoms.pbc].max() > ROUNDING_A:
            exact = _refined(atoms, 2 * reach_a[atoms.pbc].max())
            moves = abs(exact.get_scaled_positions(wrap=False) - fractions) * 10 ** (decimals - 3)
            # Two atoms that share a move of one whole digit were a digit apart, which no rounding does.
            is_rounding = 1e-9 < moves.max() < LAST_DIGIT and not np.isclose(moves.max(), 5e-4, atol=1e-6)
            if is_rounding and abs(exact.cell[:] - atoms.cell[:]).max() < 3 * ROUNDING_A:
                return exact
    attempts = [(3 * ROUNDING_A, 0.9 * ROUNDING_A)] if _has_decimals(atoms.positions, 3) else []
    for tolerance_a, most_a in (*attempts, (ROUNDING_A, 3 * ROUNDING_A)):
        exact = _refined(atoms, tolerance_a)
        if 1e-7 < abs(np.r_[exact.positions - atoms.positions, exact.cell[:] - atoms.cell[:]]).max() < most_a:
            return exact
    return atoms


def straightened(atoms: Atoms) -> tuple[Atoms, float]:
    """A layer whose vacuum vector is its normal, and the angle in degrees by which that vector was turned."""
    if atoms.pbc.sum() != 2:
        return atoms, 0.0
    axis = int(atoms.pbc.argmin())
    normal = np.cross(*atoms.cell[:][atoms.pbc])
    vector = atoms.cell[axis]
    upright = normal * (normal @ vector) / (normal @ normal)
    angle = float(np.degrees(np.arctan2(np.linalg.norm(vector - upright), np.linalg.norm(upright))))
    if angle < 1e-8:
        return atoms, 0.0
    return with_open_vector(atoms, upright), angle


def with_open_vector(atoms: Atoms, vector: np.ndarray) -> Atoms:
    """The same layer in a cell with another open lattice vector."""
    axis = int(atoms.pbc.argmin())
    # A layer that the cell's face cuts in two is joined first, since its halves would move against each other.
    heights = atoms.get_scaled_positions(wrap=False)[:, axis]
    cuts = np.floor(heights - widest_gap(heights)[0])
    layer = atoms.copy()
    layer.positions -= np.outer(cuts - cuts[0], atoms.cell[axis])
    layer.cell[axis] = vector
    return layer


def _has_decimals(values: np.ndarray, decimals: int) -> bool:
    return bool(np.allclose(values, values.round(decimals), rtol=0, atol=1e-7))


def _refined(atoms: Atoms, tolerance_a: float) -> Atoms:
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):  # spglib may find no group.
        exact = atoms.copy()
        refine_symmetry(exact, symprec=tolerance_a)
        return exact
    return atoms
