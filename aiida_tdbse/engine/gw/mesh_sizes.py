"""The mesh and the basis with which G0W0 is corrected for its mesh.

They stand apart from `mesh_correction`, so that the estimates of cost can read them without importing numba.
"""

import math

import numpy as np

from .. import units
from ..crystal.cell import Crystal
from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh

# Empty bands without spin that take part, at least. The number is a judgement of cost. Doubling it raises the gap of Si
# by 14 meV and that of LiF by 11 meV, and lowers the direct gap of Si by 14 meV.
EMPTY_BANDS = 8
# Further bands that show where the last one's degenerate set ends. Three hold a threefold set.
SPARE_BANDS = 3
# W has this many plane waves, and at least this cut-off. The exchange goes to a multiple of it. The three are a
# judgement of cost. Doubling them together moves the gap of Si by +5 meV and that of LiF by −15 meV.
PLANE_WAVES = 25
LEAST_CUTOFF_RY = 2.5
EXCHANGE_FACTOR = 3
# The denser mesh has at most this many times the points along an axis. That bounds the cost, and the stated error
# counts the step that was reached.
LARGEST_FACTOR = 4
# A step may exceed the spacing by this factor, so that a near miss does not cost a whole further multiple of the mesh.
STEP_SLACK = 1.05


def mesh_step(crystal: Crystal, mesh: Mesh, isolated_axis: int | None) -> float:
    """The longest step of the mesh along a periodic axis, in 1/Å. That of a layer counts twice."""
    steps = np.linalg.norm(crystal.reciprocal, axis=1) / mesh.size / units.BOHR_ANGSTROM
    return float(steps.max() if isolated_axis is None else 2 * np.delete(steps, isolated_axis).max())


def denser_mesh(geometry: Geometry, isolated_axis: int | None, spacing: float | None) -> Mesh:
    """The multiple of the mesh whose `mesh_step` is within `spacing`. A shifted mesh stays as it is."""
    if not spacing or any(geometry.mesh.shift):
        return geometry.mesh
    step = mesh_step(geometry.crystal, geometry.mesh, isolated_axis)
    factor = min(math.ceil(step / spacing / STEP_SLACK), LARGEST_FACTOR)
    return Mesh(tuple(size * (1 if axis == isolated_axis else factor) for axis, size in enumerate(geometry.mesh.size)))
