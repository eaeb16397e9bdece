"""The lowest excitons at one momentum of each star that `search` has solved.

Within the cell of a momentum, each energy is a polynomial of second order that is fitted to the neighbours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..crystal.cell_shape import CellShape, monomials
from ..crystal.geometry import Geometry
from ..states.bands import set_labels
from .lines import shared_samples


@dataclass(frozen=True)
class Bath:
    """The excitons of the solved `stars_r`, of which the first is at rest. Their amplitudes have the norm 1.

    `free_r` is the lowest energy of a free pair at each momentum.
    """

    geometry: Geometry
    shape: CellShape
    stars_r: np.ndarray
    momenta_rc: np.ndarray
    energies_re: np.ndarray
    amplitudes_rekcv: np.ndarray
    free_r: np.ndarray
    ceiling: float

    @property
    def sizes_r(self) -> np.ndarray:
        """The points in each star."""
        return self.geometry.stars.sizes[self.stars_r]

    @property
    def complete_to(self) -> float:
        """No exciton below this energy is missing."""
        return min(self.ceiling, float(self.energies_re[:, -1].min()))

    @cached_property
    def row_k(self) -> np.ndarray:
        """The r of each point of the mesh, and −1 where it was not solved."""
        rows = np.full(len(self.geometry.stars), -1)
        rows[self.stars_r] = np.arange(len(self.stars_r))
        return rows[self.geometry.stars.star_of]

    @cached_property
    def neighbours_rb(self) -> np.ndarray:
        """The r at each step of `shape`."""
        return self.row_k[self.geometry.mesh.index(self.momenta_rc[:, None] + self.shape.steps_bc)]

    @cached_property
    def samples_rep(self) -> np.ndarray:
        """The energies throughout each cell. Towards a neighbour that was not solved, they go on in a straight line."""
        is_known_rb = (self.neighbours_rb >= 0)[..., None]
        rises_rbe = (self.energies_re[self.neighbours_rb] - self.energies_re[:, None]) * is_known_rb
        rises_rbe = np.where(is_known_rb, rises_rbe, abs(rises_rbe[:, ::-1]))
        samples_rpe = self.energies_re[:, None] + monomials(self.shape.samples_pa) @ self.shape.fit_tb @ rises_rbe
        return np.array(list(map(shared_samples, samples_rpe, set_labels(self.energies_re)))).swapaxes(1, 2)

    @cached_property
    def is_followed_re(self) -> np.ndarray:
        """The states that hold populations: in each cell, those up to the last that reaches below the ceiling."""
        is_below_re = np.minimum(self.samples_rep.min(axis=2), self.energies_re) < self.ceiling
        return np.logical_or.accumulate(is_below_re[:, ::-1], axis=1)[:, ::-1]
