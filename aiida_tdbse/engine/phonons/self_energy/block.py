"""The 27 cells around q = 0, or 9 in a layer, divided ever more finely towards the middle, where a polar g peaks."""

import numpy as np

from ...crystal.cell_shape import CellShape
from ..force_constants import ForceConstants

# The points along each edge of the block, by its dimensions. Its middle third is divided again, so many times in all.
DIVISIONS = {3: 9, 2: 27}
LEVELS = 5
ACOUSTIC = slice(3)


class Block:
    """The fine points p of the cells b around q = 0, as `LEVELS` nested cubic grids, with the phonons on them.

    Each point has its cell, its Cartesian offset from that cell's centre, and its volume in cells. `fields` are the
    squared couplings through the long range alone. At q = 0 the acoustic g is 0/0, so a point of the middle cell takes
    the rest of g from the neighbour in its direction, its donor. That rest grows as √ω for an acoustic mode.
    """

    def __init__(self, phonons: ForceConstants, shape: CellShape) -> None:
        reciprocal = phonons.long_range.crystal.reciprocal
        dimensions = len(shape.edges_ec)
        divisions = DIVISIONS[dimensions]
        self._shape = LEVELS, *[divisions] * dimensions
        grid_pe = (np.indices(self._shape[1:]).reshape(dimensions, -1).T - divisions // 2) * 3 / divisions
        places_pe = np.concatenate([grid_pe / 3**level for level in range(LEVELS)])
        is_outer_p = abs(grid_pe).max(axis=1) > 0.5
        self.volumes_p = np.outer((3 / divisions / 3 ** np.arange(LEVELS)) ** dimensions, is_outer_p).ravel()
        self.cells_p = np.ravel_multi_index(tuple(np.rint(places_pe).astype(int).T + 1), [3] * dimensions)
        self.middle = len(shape.steps_bc) // 2
        q_pc, steps_ba = places_pe @ shape.edges_ec, shape.steps_bc @ reciprocal
        self.offsets_pa = q_pc @ reciprocal - steps_ba[self.cells_p]

        self.frequencies_pv, self.fields_pv = _polar_couplings(phonons, q_pc)
        frequencies_bv, self.fields_bv = _polar_couplings(phonons, shape.steps_bc)
        self.spreads_pv = self.squared_spreads(self.frequencies_pv)
        lengths_b = np.where(steps_ba.any(axis=1), np.linalg.norm(steps_ba, axis=1), np.inf)
        alignments_pb = np.where(np.isfinite(lengths_b), self.offsets_pa @ steps_ba.T / lengths_b, -np.inf)
        self.donors_p = np.where(self.cells_p == self.middle, alignments_pb.argmax(axis=1), self.cells_p)
        donated_pv = frequencies_bv[self.donors_p, ACOUSTIC]
        self.scales_pv = np.ones_like(self.frequencies_pv)
        self.scales_pv[:, ACOUSTIC] = self.frequencies_pv[:, ACOUSTIC].clip(0) / np.where(
            donated_pv > 0, donated_pv, np.inf
        )

    def squared_spreads(self, values_pn: np.ndarray) -> np.ndarray:
        """The variance of a Gaussian that stands for a δ in the small cube of each point of the block.

        A value that changes by Δ along each edge has the variance ΣΔ²/12 in its cube. Twice that is taken, so that
        the Gaussians of neighbours overlap smoothly.
        """
        cubes = values_pn.reshape(*self._shape, -1)
        total = np.zeros_like(cubes)
        steps = np.arange(self._shape[1])
        for axis in range(1, len(self._shape)):
            squares = np.diff(cubes, axis=axis) ** 2
            before, after = (steps - 1).clip(0), steps.clip(0, len(steps) - 2)
            total += (squares.take(before, axis) + squares.take(after, axis)) / 2
        return total.reshape(values_pn.shape) / 6


def _polar_couplings(phonons: ForceConstants, q_pc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies at short q, and the squared potential of each mode's field at G = 0, both as [q, mode]."""
    long_range = phonons.long_range
    frequencies_pv, displacements_pxv = phonons.modes(q_pc)
    fields_px = long_range.mean_potential(q_pc @ long_range.crystal.reciprocal)
    return frequencies_pv, abs(np.einsum("px,pxv->pv", fields_px, displacements_pxv)) ** 2
