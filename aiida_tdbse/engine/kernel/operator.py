"""What the forms of the screened exchange have in common."""

from collections.abc import Callable
from typing import Protocol

import numpy as np


class ExchangeOperator(Protocol):
    """The screened exchange K_X in one sector.

    It is symmetric in the sector's weights, Σ_w weight_w x_w (K_X y)_w = Σ_w weight_w y_w (K_X x)_w. So K_X δρ is the
    gradient of an energy, and the equation of motion conserves that energy.
    """

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state, for wedge vectors [row, run]."""

    def suits_blas(self, runs: int) -> bool:
        """Whether the call gains from BLAS's threads, having none of its own."""
