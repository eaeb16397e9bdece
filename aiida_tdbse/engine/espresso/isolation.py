"""The two ways in which pw.x keeps the dipole of a layer from acting on its periodic images."""

from dataclasses import dataclass

import numpy as np

from .upf import LOCAL_RADIUS


@dataclass(frozen=True)
class Sawtooth:
    """The shape of the potential of `dipfield`, across the lattice vector `axis`.

    It falls over the share `width` of the cell from the fractional coordinate `start` on, and rises with a slope of 1
    elsewhere (`saw` in pw.x's Modules/cell_base.f90).
    """

    axis: int
    start: float
    width: float

    def __call__(self, fractions: np.ndarray) -> np.ndarray:
        """Its value at these fractional coordinates."""
        peak = (1 - self.width) / 2
        return np.interp((fractions - self.start) % 1, [0, self.width, 1], [peak, -peak, peak])


def suits_cutoff(cell: np.ndarray) -> bool:
    """Whether `assume_isolated = '2D'` holds for a cell in bohr.

    pw.x cuts off along z, at half the third vector (Coul_cut_2D.f90). That must exceed `LOCAL_RADIUS`.
    """
    return bool(abs(np.r_[cell[:2, 2], cell[2, :2]]).max() < 1e-6 and cell[2, 2] > 2 * LOCAL_RADIUS)
