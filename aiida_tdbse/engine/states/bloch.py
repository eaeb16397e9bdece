"""Bloch states in plane waves, and how symmetry and spin act on them."""

from dataclasses import dataclass

import numpy as np

from ..crystal.cell import Crystal
from ..crystal.mesh import positions_in
from ..crystal.spin import PAULI, spin_matrix
from ..crystal.symmetry import Operation


@dataclass(frozen=True)
class BlochStates:
    """Some states of one k-point, as coefficients of plane waves.

        ψ_n(r) = Σ_G c_n(G) exp(i(k+G)·r) / √Ω

    Ω is the cell's volume, so a normalised state has Σ_G |c_n(G)|² = 1. `k` and the integer vectors `miller_Gc` are in
    crystal coordinates, and `coefficients_nG` is c. A spinor's row holds all G of its upper component, and then all G
    of its lower one.
    """

    k: np.ndarray
    miller_Gc: np.ndarray
    coefficients_nG: np.ndarray

    @property
    def spins(self) -> int:
        """The number of components: 2 for spinors, and otherwise 1."""
        return self.coefficients_nG.shape[1] // len(self.miller_Gc)

    @property
    def components_nsG(self) -> np.ndarray:
        """The coefficients by state, component and plane wave."""
        return self.coefficients_nG.reshape(len(self.coefficients_nG), self.spins, len(self.miller_Gc))

    def select(self, bands: slice) -> "BlochStates":
        """Some of the states."""
        return BlochStates(self.k, self.miller_Gc, self.coefficients_nG[bands])

    def on(self, k: np.ndarray, miller_Gc: np.ndarray) -> "BlochStates":
        """The same states on other plane waves, for a k that differs by a reciprocal vector or not at all."""
        places_G = positions_in(miller_Gc + np.rint(k - self.k), self.miller_Gc)
        components_nsG = self.components_nsG.take(places_G, axis=2)
        components_nsG[..., places_G < 0] = 0
        return BlochStates(k, miller_Gc, components_nsG.reshape(len(components_nsG), -1))

    def transformed(self, operation: Operation, crystal: Crystal) -> "BlochStates":
        """The images of the states under a symmetry operation of the crystal.

        The operation takes each K = k+G to K′, and with its translation t the coefficients become

            c′(K′) = U c(K) exp(−2πi K′·t)

        U turns the spin, and is 1 for scalar states. An operation that reverses time conjugates c first. The plane
        waves keep their order and k is not folded back, so only their labels change.
        """
        k = operation.rotate(self.k)
        miller_Gc = operation.rotate(self.miller_Gc)
        components_nsG = operation.conjugate(self.components_nsG)
        precision = self.coefficients_nG.dtype
        if operation.translation.any():
            components_nsG = components_nsG * operation.phases(k + miller_Gc).astype(precision)
        if self.spins == 2:
            turn_ss = spin_matrix(operation.cartesian(crystal), operation.antiunitary)
            components_nsG = turn_ss.astype(precision) @ components_nsG
        return BlochStates(k, miller_Gc, components_nsG.reshape(self.coefficients_nG.shape))

    def spin_matrices(self) -> np.ndarray:
        """⟨m|S|n⟩ of spinors, in units of ħ, as [Cartesian axis, m, n]."""
        turned_anG = (PAULI[:, None] / 2 @ self.components_nsG).reshape(3, *self.coefficients_nG.shape)
        return self.coefficients_nG.conj() @ turned_anG.transpose(0, 2, 1)
