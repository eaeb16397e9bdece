"""The dielectric matrix in the random-phase approximation, and the screened interaction from its inverse.

    ε_QQ′ = δ_QQ′ − √v_Q χ⁰_QQ′ √v_Q′        W_QQ′ = √v_Q ε⁻¹_QQ′ √v_Q′

Q = q+G, v is the bare interaction and χ⁰ the polarizability, in atomic units. With a root of v on each side, ε is
Hermitian at imaginary frequencies and stays finite for q → 0. Its element with G = G′ = 0 is called the head, the rest
of that row and column the wings, and all others the body.

The macroscopic tensor with local fields follows from q̂·ε_M·q̂ = 1/ε⁻¹₀₀(q → 0), as in Adler, Phys. Rev. 126, 413
(1962), and Wiser, Phys. Rev. 129, 62 (1963).
"""

import numpy as np

# Parts of ε below this are rounding errors, such as the imaginary ones of a crystal with a centre of inversion. Their
# products underflow in single precision, which makes an inversion on an Intel processor 35 times as slow.
NEGLIGIBLE = 1e-10


def dielectric_matrix(polarizability: np.ndarray, root_coulomb: np.ndarray) -> np.ndarray:
    """ε = 1 − √v χ⁰ √v as [frequency, Q, Q′], where `polarizability` is −χ⁰."""
    return np.eye(len(root_coulomb)) + polarizability * np.outer(root_coulomb, root_coulomb)


def screened_interaction(
    polarizability: np.ndarray, coulomb: np.ndarray, averaged: np.ndarray, single_precision: bool = False
) -> np.ndarray:
    """W = √v̄ ε⁻¹ √v̄ as [frequency, Q, Q′], from −χ⁰ on the same axes.

    `coulomb` is the v inside ε, which belongs to the very q of χ⁰. `averaged` is the v̄ outside it, which may be a mean
    over the cell of the mesh. With `single_precision`, ε is inverted in that precision, which is quicker.
    """
    epsilon = dielectric_matrix(polarizability, np.sqrt(coulomb))
    if single_precision:
        import scipy.linalg  # the screening stage does not pay for this import

        single = epsilon.astype(np.complex64, order="C")
        parts = single.view(np.float32)
        parts[abs(parts) < NEGLIGIBLE] = 0
        # NumPy would convert the matrix to double precision to invert it, and SciPy does not.
        inverse = np.array([scipy.linalg.inv(each) for each in single])
    else:
        inverse = np.linalg.inv(epsilon)
    return inverse * np.sqrt(np.outer(averaged, averaged))


class OpticalLimit:
    """ε⁻¹ for q → 0, which depends on the direction q̂. Arrays start with the frequency axis.

    `polarizability` has three Cartesian rows and columns in place of G = 0. They make the head of ε equal to q̂·H·q̂
    and its wing to U q̂, with a 3×3 tensor H and a matrix U of three columns. With the body B, inversion by blocks
    gives

        ε_M = H − U† B⁻¹ U                  w = B⁻¹ U q̂
        head of ε⁻¹ = 1 / (q̂·ε_M·q̂)         wing = −w × head         body = B⁻¹ + w w† × head

    `tensor` is ε_M, and `tensor_without_local_fields` is H.
    """

    def __init__(self, polarizability: np.ndarray, root_coulomb_body: np.ndarray) -> None:
        epsilon = dielectric_matrix(polarizability, np.r_[np.full(3, np.sqrt(4 * np.pi)), root_coulomb_body])
        self._inverse_body = np.linalg.inv(epsilon[:, 3:, 3:])
        self._wings = self._inverse_body @ epsilon[:, 3:, :3]
        self.tensor_without_local_fields = epsilon[:, :3, :3].real
        self.tensor = (epsilon[:, :3, :3] - epsilon[:, :3, 3:] @ self._wings).real

    def along(self, direction: np.ndarray) -> np.ndarray:
        """The whole of ε⁻¹ as [frequency, G, G′], for q → 0 along one Cartesian direction."""
        unit = direction / np.linalg.norm(direction)
        column = np.concatenate([np.ones((len(self.tensor), 1)), -self._wings @ unit], axis=1)
        inverse = column[:, :, None] * column[:, None].conj() / (self.tensor @ unit @ unit)[:, None, None]
        inverse[:, 1:, 1:] += self._inverse_body
        return inverse

    def averaged_body(self) -> np.ndarray:
        """The body of ε⁻¹, averaged over all directions so that it has the crystal's symmetry."""
        eigenvalues, axes = np.linalg.eigh(self.tensor)
        # ⟨q̂_a²/(q̂·ε·q̂)⟩ on the principal axes, as an integral over the cosine to axis a.
        # The integrand is smooth, so Gauss's rule converges exponentially; 64 nodes are generous.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        squares = nodes[:, None, None] ** 2
        first = eigenvalues * squares + np.roll(eigenvalues, 1, axis=1) * (1 - squares)
        second = eigenvalues * squares + np.roll(eigenvalues, 2, axis=1) * (1 - squares)
        moments = np.tensordot(weights / 2, squares / np.sqrt(first * second), axes=1)
        wings = self._wings @ axes
        return self._inverse_body + (wings * moments[:, None]) @ wings.conj().transpose(0, 2, 1)
