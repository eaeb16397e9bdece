"""The small mesh of q on which the screening goes to a high cut-off.

A mesh of q describes W in a supercell. What the high plane waves add to W has a short range, so a small supercell holds
it. `gw.basis_limit` extrapolates the self-energy from this screening.
"""

from itertools import product

import numpy as np

from ..crystal.cell import reduced_basis
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..crystal.mesh_sizes import fewest_points

# What a high cut-off adds to W has a short range, so a supercell this wide holds it, in bohr. The value is a judgement,
# and doubling it raises the gap of Si by 5 meV.
SHORTEST_PERIOD = 8.0


def wide_geometry(geometry: Geometry, isolated_axis: int | None = None) -> Geometry:
    """The smallest part of the mesh of q that has its symmetry and a wide enough supercell, or else all of it."""
    crystal = geometry.crystal
    group = geometry.group
    divisors = [
        [count for count in range(fewest, size + 1) if size % count == 0]
        for fewest, size in zip(fewest_points(isolated_axis), geometry.mesh.size, strict=True)
    ]
    for mesh in sorted(map(Mesh, product(*divisors)), key=len):
        period = np.linalg.norm(reduced_basis(crystal.cell * np.array(mesh.size)[:, None]), axis=1).min()
        if period >= SHORTEST_PERIOD and len(mesh.invariant_subgroup(group)) == len(group):
            return Geometry(crystal, mesh, group)
    return geometry.transfers
