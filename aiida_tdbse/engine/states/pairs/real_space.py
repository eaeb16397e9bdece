"""Products of Bloch states, by FFT.

The periodic part of a state is u_n(r) = Σ_G c_n(G) exp(iG·r). The mean of u*_m u_n exp(iG·r) over the cell is a pair
density, so one FFT of the product gives it at all G.
"""

import numpy as np
import scipy.fft

from ..bloch import BlochStates
from ..ground_state import GroundState


class Grid:
    """The smallest grid on which no alias of a product of two states has a wavevector shorter than `radius`.

    States with plane waves up to K have a product that reaches 2K. A grid of n points along the lattice vector a
    repeats wavevectors at a distance of at least 2πn/|a|, which must therefore exceed 2K + `radius`.
    """

    def __init__(self, ground_state: GroundState, radius: float) -> None:
        span = 2 * np.sqrt(2 * ground_state.cutoff) + radius
        reach = span * np.linalg.norm(ground_state.crystal.cell, axis=1) / (2 * np.pi)
        self.shape = tuple(scipy.fft.next_fast_len(int(length) + 1, real=True) for length in reach)

    def flat(self, miller_Gc: np.ndarray) -> np.ndarray:
        """The index of each G in the flattened FFT box."""
        return np.ravel_multi_index(tuple(miller_Gc.T), self.shape, mode="wrap").T

    def periodic_parts(self, states: BlochStates) -> np.ndarray:
        """The periodic parts u_n(r) on the grid, as [n, spin, x, y, z]."""
        box = np.zeros((len(states.coefficients_nG), states.spins, np.prod(self.shape)), dtype=np.complex64)
        box[..., self.flat(states.miller_Gc)] = states.components_nsG
        box = box.reshape(*box.shape[:2], *self.shape)
        return scipy.fft.ifftn(box, axes=(2, 3, 4), norm="forward", overwrite_x=True)

    def means(self, products_nr: np.ndarray) -> np.ndarray:
        """The cell average of each product times exp(iG·r), as [n, flat G]. The products may be overwritten."""
        return scipy.fft.ifftn(products_nr, axes=(1, 2, 3), overwrite_x=True).reshape(len(products_nr), -1)
