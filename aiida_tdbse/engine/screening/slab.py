"""The bare Coulomb interaction of an isolated layer, and its averages over one cell of the q mesh.

A layer must not feel its periodic images. In a cell of height L, the interaction 1/r is therefore set to zero between
points that are more than L/2 apart in height. Its Fourier transform is the slab form of Ismail-Beigi, Phys. Rev. B 73,
233103 (2006):

    v(Q) = (4π/Q²) (1 − exp(−Q∥L/2) cos(Q⊥L/2))

Q∥ is the length of Q = q+G in the plane, and Q⊥ its component across it, in atomic units. The form holds where Q⊥L/2 is
a multiple of π, so q must lie in the plane. The electrons must fit into half of the height, or they would lose a part
of their own interaction.
"""

import numpy as np

from .. import units
from ..crystal.cell import Crystal
from ..crystal.mesh import Mesh
from ..crystal.plane_mesh import PlaneMesh
from ..errors import InvalidInput

# How far the valence density reaches beyond the outermost nuclei. A layer with less room is refused. The value is a
# judgement, which lets in the layers that databases give with 12 Å of vacuum.
DENSITY_TAIL = 2.0 / units.BOHR_ANGSTROM
# The room that a layer gets if it has less than that.
ADVISED_TAIL = 2.5 / units.BOHR_ANGSTROM
# Gauss points along the radius and along the edge of each triangle of a cell. They are a judgement. Doubling all four
# moves the gap of an h-BN layer, and its exciton on 18×18, by 0.3 meV at most.
POINTS_AT_GAMMA = (10, 4)
POINTS_ELSEWHERE = (3, 3)
ORDINALS = ("first", "second", "third")


class SlabCoulomb:
    """The cut-off interaction of a layer across the lattice vector `axis`, for Q in crystal coordinates."""

    def __init__(self, crystal: Crystal, mesh: Mesh, axis: int) -> None:
        check_layer(crystal, mesh, axis)
        self.reciprocal = crystal.reciprocal
        self.axis = axis
        self.height = float(np.linalg.norm(crystal.cell[axis]))
        self.in_plane = np.arange(3) != axis
        self.mesh = PlaneMesh(crystal, mesh, axis)
        self._rules = [self.mesh.quadrature(*points) for points in (POINTS_AT_GAMMA, POINTS_ELSEWHERE)]

    def __call__(self, wavevectors_Qc: np.ndarray) -> np.ndarray:
        """v at each Q, none of which may be zero."""
        cosines = 1 - 2 * (np.rint(wavevectors_Qc[..., self.axis]) % 2)
        decays = np.exp(-self.parallel(wavevectors_Qc) * self.height / 2)
        return 4 * np.pi * (1 - decays * cosines) / ((wavevectors_Qc @ self.reciprocal) ** 2).sum(axis=-1)

    def parallel(self, wavevectors_Qc: np.ndarray) -> np.ndarray:
        """The length Q∥ of each Q in the plane of the layer, in 1/bohr."""
        return np.linalg.norm((wavevectors_Qc * self.in_plane) @ self.reciprocal, axis=-1)

    def averaged(self, sphere_Qc: np.ndarray) -> np.ndarray:
        """v̄ on a sphere: every element averaged over the mesh cell."""
        offsets_pc, weights_p = self.quadrature(sphere_Qc)
        return weights_p @ self(sphere_Qc + offsets_pc[:, None])

    def quadrature(self, sphere_Qc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Offsets from a sphere's q, and weights, that average over its cell and have the mesh's symmetry."""
        return self._rules[bool(sphere_Qc[0].any())]


def check_layer(crystal: Crystal, mesh: Mesh, axis: int) -> None:
    """Refuse a tilted isolated axis, a mesh that does not suit a layer, and too little vacuum for the cut-off."""
    lengths = np.linalg.norm(crystal.cell, axis=1)
    in_plane = np.arange(3) != axis
    if abs(crystal.cell @ crystal.cell[axis] / lengths / lengths[axis])[in_plane].max() > 1e-5:
        raise InvalidInput(
            f"the {ORDINALS[axis]} lattice vector is the open one, but is not at right angles to the other two. "
            "Replace it by the layer's normal, and keep the atoms' Cartesian positions."
        )
    if mesh.size[axis] != 1 or mesh.shift[axis] or min(np.array(mesh.size)[in_plane]) < 2:
        raise InvalidInput(
            f"the k mesh {list(mesh.size)} with shift {list(mesh.shift)} does not suit a layer. Give it one unshifted "
            f"point along the {ORDINALS[axis]} lattice vector, which is open, and at least two along the others."
        )
    height_a = lengths[axis] * units.BOHR_ANGSTROM
    if needed_a := missing_height_a(crystal.positions[:, axis], height_a):
        raise InvalidInput(
            f"the layer does not fit, with its electrons, into half of a cell {height_a:.2f} "
            f"Å high, where the Coulomb interaction is cut off. Make the {ORDINALS[axis]} lattice vector at least "
            f"{needed_a} Å long."
        )


def widest_gap(fractions: np.ndarray) -> tuple[float, float]:
    """The middle and the width of the widest gap between periodic fractional coordinates."""
    ordered = np.sort(fractions % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    return float((ordered + gaps / 2)[gaps.argmax()]), float(gaps.max())


def missing_height_a(fractions: np.ndarray, height_a: float) -> float | None:
    """The height in Å that the cell of a layer with atoms at these fractions should get, or None if it has enough."""
    thickness_a = (1 - widest_gap(fractions)[1]) * height_a
    least_a, advised_a = (2 * (thickness_a + 2 * tail * units.BOHR_ANGSTROM) for tail in (DENSITY_TAIL, ADVISED_TAIL))
    return float(np.ceil(10 * advised_a - 1e-3) / 10) if height_a < least_a - 1e-3 * units.BOHR_ANGSTROM else None
