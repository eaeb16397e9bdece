"""The two meshes of ph.x, each chosen by how far it reaches in real space.

A mean over a mesh of k-points is exact for every wave exp(ik·R) up to some lattice vector R, its *reach*. A shifted
mesh that pw.x completes by symmetry may reach much farther than its own supercell, as in Chadi and Cohen, Phys. Rev. B
8, 5747 (1973). It also avoids Γ, where small gaps make ε∞ converge slowly.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from ase import Atoms

from ...engine.crystal.cell import reduction
from ...engine.crystal.mesh import Mesh
from ...engine.crystal.mesh_sizes import mesh_counts, rounded_size
from ...engine.crystal.mesh_symmetry import symmetric_size
from ...engine.crystal.symmetry import Group
from ...engine.phonons.supercell import Supercell
from ..settings import PhononSettings
from ..stages.dfpt import completed_points
from .meshes import group_of

SHIFTS = list(product((1, 0), repeat=3))[:-1]
# A hexagonal layer has no shift that keeps its symmetry, and does better without any.
LAYER_SHIFTS = [(1, 1, 0), (1, 0, 0), (0, 1, 0), (0, 0, 0)]


def phonon_defaults(protocol: Mapping[str, Any], given: PhononSettings, atoms: Atoms) -> dict[str, Any]:
    """The keys of the section `phonons` that the protocol fills. A mesh of the user's gets its best shift."""
    cell, group = atoms.cell[:], group_of(atoms)
    axis, shifts = (None, SHIFTS) if atoms.pbc.all() else (int(atoms.pbc.argmin()), LAYER_SHIFTS)
    wanted_a = protocol["phonon_kmesh_reach_a"]
    sizes = [given.kmesh] if given.kmesh else _sizes(cell, group, wanted_a, axis)
    meshes = [Mesh(size, shift) for size in sizes for shift in shifts]
    reaches = {mesh: reach(cell, mesh, group, axis) for mesh in meshes}
    least_a = min(wanted_a, max(reaches.values())) * (1 - 1e-6)
    kmesh = min((mesh for mesh in reaches if reaches[mesh] >= least_a), key=lambda mesh: completed_points(mesh, group))
    qmesh = _sizes(cell, group, protocol["phonon_qmesh_reach_a"], axis)[-1]
    if axis is not None:  # The phonons between the valleys lie at the corners of the zone.
        qmesh = rounded_size(np.array(qmesh), group, atoms.pbc)
    return {
        "qmesh": list(qmesh),
        "kmesh": list(kmesh.size),
        "kshift": list(kmesh.shift),
        "spacing_per_a": protocol["linewidth_spacing"],
    }


def reach(cell: np.ndarray, mesh: Mesh, group: Group, isolated_axis: int | None = None) -> float:
    """The length of the shortest R whose wave does not average to zero over the mesh and its images."""
    size = np.array(mesh.size)
    steps_tb = np.array([steps for steps in product(range(-3, 4), repeat=3) if any(steps)])
    vectors_tc = steps_tb @ reduction(size[:, None] * cell) * size
    if isolated_axis is not None:
        vectors_tc = vectors_tc[vectors_tc[:, isolated_axis] == 0]
    # The mesh's mean is ±1 on the lattice of its supercell, and zero elsewhere.
    multiples_gtc, remainders_gtc = np.divmod(vectors_tc @ group.matrices, size)
    means_t = (~remainders_gtc.any(axis=2) * (1 - 2 * (multiples_gtc @ mesh.shift % 2))).sum(axis=0)
    return float(np.linalg.norm(vectors_tc[means_t != 0] @ cell, axis=1).min())


def _sizes(cell: np.ndarray, group: Group, reach_a: float, isolated_axis: int | None) -> list[tuple[int, ...]]:
    """Ever finer meshes, from one that falls far short of the reach to the first that has it without any shift."""
    sizes: list[tuple[int, ...]] = []
    width_a = 0.45 * reach_a
    while not sizes or 2 * Supercell(cell, sizes[-1], isolated_axis).radius < reach_a:
        counts = np.where(np.arange(3) == isolated_axis, 1, np.ceil(mesh_counts(cell, width_a)))
        size = symmetric_size(tuple(counts.astype(int).tolist()), group)
        sizes += [size] * (size not in sizes)
        width_a *= 1.03
    return sizes
