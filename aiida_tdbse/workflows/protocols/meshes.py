"""The meshes that a protocol starts from."""

import math

import numpy as np
from ase import Atoms


def screening_mesh(atoms: Atoms, spacing: float) -> list[int]:
    """Even along each axis, or a multiple of 3 in a hexagonal plane, so that the zone's corners are on it."""
    lengths = 2 * np.pi * np.linalg.norm(atoms.cell.reciprocal(), axis=1)
    counts = [math.ceil(length / spacing) for length in lengths]
    return [
        1 if not periodic else step * math.ceil(count / step) if count > 1 or not atoms.pbc.all() else 1
        for count, step, periodic in zip(counts, mesh_steps(atoms), atoms.pbc, strict=True)
    ]


def mesh_steps(atoms: Atoms) -> list[int]:
    lengths, angles = atoms.cell.lengths(), atoms.cell.angles()
    for normal in range(3):
        plane = np.arange(3) != normal
        is_rhombus = np.ptp(lengths[plane]) < 1e-3 * lengths[plane].max() and abs(abs(angles[normal] - 90) - 30) < 0.1
        if is_rhombus and abs(angles[plane] - 90).max() < 0.1:
            return np.where(plane, 3, 2).tolist()
    return [2, 2, 2]
