"""The sizes of the stage. The estimates of cost read this module too, so it imports no compiled loop."""

import numpy as np

from .. import units
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..crystal.mesh_sizes import mesh_counts, rounded_size
from ..parameters.exciton_phonons import ExcitonPhononKeys

# The momenta of a layer lie this many times closer than those in bulk. That is 48×48 for MoS₂, whose excitons then
# rise by about 10 meV over one step.
LAYER_REFINEMENT = 3
# The kernel's mesh is taken if it has between 1 and this many times the points that are needed.
SPARE_POINTS = 1.4


def momentum_mesh(geometry: Geometry, keys: ExcitonPhononKeys, spacing_per_a: float, isolated_axis: int | None) -> Mesh:
    """The mesh of the states and of the momenta, from the geometry of the kernel."""
    if keys.kmesh:
        return Mesh(keys.kmesh)
    width = 2 * np.pi / spacing_per_a / units.BOHR_ANGSTROM * (1 if isolated_axis is None else LAYER_REFINEMENT)
    counts = mesh_counts(geometry.crystal.cell, width).clip(min=3)
    mesh = Mesh(rounded_size(counts, geometry.group, np.arange(3) != isolated_axis))
    return geometry.mesh if len(mesh) <= len(geometry.mesh) <= SPARE_POINTS * len(mesh) else mesh


def exciton_count(keys: ExcitonPhononKeys, spins: int) -> int:
    """The excitons at each momentum, in a first try. Two valleys have 8 with spinors, before any excited level."""
    return keys.excitons or (12 if spins == 2 else 8)
