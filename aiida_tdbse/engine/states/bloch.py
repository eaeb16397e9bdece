"""Bloch states in plane waves."""

from dataclasses import dataclass

import numpy as np

from ..crystal.symmetry import Operation


@dataclass(frozen=True)
class BlochStates:
    """ψ_n(r) = Σ_G coefficients_nG exp(i(k+G)·r) / √Ω, with k and G in crystal coordinates."""

    k: np.ndarray
    miller_Gc: np.ndarray
    coefficients_nG: np.ndarray

    def select(self, bands: slice) -> "BlochStates":
        """Some of the states."""
        return BlochStates(self.k, self.miller_Gc, self.coefficients_nG[bands])

    def transformed(self, operation: Operation) -> "BlochStates":
        """The images of the states under a symmetry operation."""
        k, miller_Gc = operation.rotate(self.k), operation.rotate(self.miller_Gc)
        coefficients_nG = operation.conjugate(self.coefficients_nG)
        if operation.translation.any():
            coefficients_nG = coefficients_nG * operation.phases(k + miller_Gc).astype(coefficients_nG.dtype)
        return BlochStates(k, miller_Gc, coefficients_nG)
