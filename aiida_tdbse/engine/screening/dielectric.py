"""The symmetrised RPA dielectric matrix and its inverse, from the polarizability.

The macroscopic tensor with local fields follows from q̂·ε_M·q̂ = 1/ε⁻¹₀₀(q → 0), as in
Adler, Phys. Rev. 126, 413 (1962), and Wiser, Phys. Rev. 129, 62 (1963).
"""

import numpy as np


def dielectric_matrix(polarizability: np.ndarray, root_coulomb: np.ndarray) -> np.ndarray:
    """ε = 1 − √v χ⁰ √v, where `polarizability` is −χ⁰."""
    return np.eye(len(root_coulomb)) + polarizability * np.outer(root_coulomb, root_coulomb)


def screened_interaction(
    polarizability: np.ndarray, coulomb: np.ndarray, averaged: np.ndarray, single_precision: bool = False
) -> np.ndarray:
    """W = √v̄ ε⁻¹ √v̄, with v in ε."""
    epsilon = dielectric_matrix(polarizability, np.sqrt(coulomb))
    if single_precision:
        import scipy.linalg  # the screening stage does not pay for this import

        # NumPy would convert the matrix to double precision to invert it, and SciPy does not.
        inverse = np.array([scipy.linalg.inv(each) for each in epsilon.astype(np.complex64)])
    else:
        inverse = np.linalg.inv(epsilon)
    return inverse * np.sqrt(np.outer(averaged, averaged))


class OpticalLimit:
    """ε⁻¹ for q → 0, which depends on the direction of q. Arrays start with the frequency axis."""

    def __init__(self, polarizability: np.ndarray, root_coulomb_body: np.ndarray) -> None:
        epsilon = dielectric_matrix(polarizability, np.r_[np.full(3, np.sqrt(4 * np.pi)), root_coulomb_body])
        self._inverse_body = np.linalg.inv(epsilon[:, 3:, 3:])
        self._wings = self._inverse_body @ epsilon[:, 3:, :3]
        self.tensor_without_local_fields = epsilon[:, :3, :3].real
        self.tensor = (epsilon[:, :3, :3] - epsilon[:, :3, 3:] @ self._wings).real

    def along(self, direction: np.ndarray) -> np.ndarray:
        """The whole inverse for one Cartesian direction."""
        unit = direction / np.linalg.norm(direction)
        column = np.concatenate([np.ones((len(self.tensor), 1)), -self._wings @ unit], axis=1)
        inverse = column[:, :, None] * column[:, None].conj() / (self.tensor @ unit @ unit)[:, None, None]
        inverse[:, 1:, 1:] += self._inverse_body
        return inverse

    def averaged_body(self) -> np.ndarray:
        """The G, G′ ≠ 0 part, averaged over all directions so that it has the crystal's symmetry."""
        eigenvalues, axes = np.linalg.eigh(self.tensor)
        # ⟨q̂_a²/(q̂·ε·q̂)⟩ on the principal axes, as an integral over the cosine to axis a.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        squares = nodes[:, None, None] ** 2
        first = eigenvalues * squares + np.roll(eigenvalues, 1, axis=1) * (1 - squares)
        second = eigenvalues * squares + np.roll(eigenvalues, 2, axis=1) * (1 - squares)
        moments = np.tensordot(weights / 2, squares / np.sqrt(first * second), axes=1)
        wings = self._wings @ axes
        return self._inverse_body + (wings * moments[:, None]) @ wings.conj().transpose(0, 2, 1)
