"""Sizes of Γ-centred meshes from the width of their supercell."""

import math

import numpy as np

from .mesh_symmetry import symmetric_size
from .symmetry import Group

# Counts whose Fourier transforms are quick.
_SMOOTH = np.array(
    sorted({2**a * 3**b * 5**c * 7**d for a in range(12) for b in range(7) for c in range(4) for d in (0, 1)})
)


def mesh_counts(cell: np.ndarray, width: float) -> np.ndarray:
    """The points along each axis, not yet whole, that keep the images of an atom about `width` apart.

    n_i = width / √(|a_i| d_i), where d_i is the distance of the lattice planes that the vector a_i joins. In a skewed
    cell |a_i| overrates the room around an atom and d_i underrates it, so their geometric mean is taken.
    """
    return width / np.sqrt(np.linalg.norm(cell, axis=1) / np.linalg.norm(np.linalg.inv(cell), axis=0))


def fewest_points(isolated_axis: int | None) -> np.ndarray:
    """The least points along each axis. A layer needs two in its plane, since its W is interpolated between them."""
    return np.ones(3, dtype=int) if isolated_axis is None else np.where(np.arange(3) == isolated_axis, 1, 2)


def rounded_size(counts: np.ndarray, group: Group, periodic: np.ndarray) -> tuple[int, ...]:
    """The next mesh that has the group's symmetry and holds the corners of the zone.

    A count that is at most 0.1 above an allowed one is rounded down to it.
    """
    sizes = []
    for axis, (count, step) in enumerate(zip(counts, _steps(group, periodic), strict=True)):
        allowed = _SMOOTH[_SMOOTH % step == 0]
        sizes.append(int(allowed[np.searchsorted(allowed, min(count - 0.1, allowed[-1]))]) if periodic[axis] else 1)
    return symmetric_size(tuple(sizes), group)


def size_within(most: float, counts: np.ndarray, group: Group, periodic: np.ndarray) -> tuple[int, ...]:
    """As `rounded_size`, but shrunk evenly until the mesh has no more than `most` points."""
    size = rounded_size(counts, group, periodic)
    while math.prod(size) > most and counts.max() > 1:
        counts = 0.97 * counts
        size = rounded_size(counts, group, periodic)
    return size


def _steps(group: Group, periodic: np.ndarray) -> np.ndarray:
    """What each count must be a multiple of: 2, or 6 in a hexagonal plane, which every threefold operation turns."""
    proper = group.matrices * np.rint(np.linalg.det(group.matrices)).astype(int)[:, None, None]
    threefold = proper[np.trace(proper, axis1=1, axis2=2) == 0]
    turned = (np.einsum("gii->gi", threefold) != 1).any(axis=0) & periodic
    return np.where(turned & (turned.sum() == 2), 6, 2)
