"""Hermitian matrices as real ones: x = Re ρ + Im ρ.

Re ρ is symmetric and Im ρ antisymmetric, so their sum loses nothing: ρ = (x + xᵀ)/2 + i (x − xᵀ)/2. For two matrices
with the real forms x and y, Tr(ρσ) = Σ_mn x_mn y_mn, and complex conjugation becomes transposition. In this form the
kernel is a real symmetric matrix, with a quarter of the bytes of the complex one.
"""

import numpy as np


def to_real(matrices: np.ndarray) -> np.ndarray:
    """The real form of Hermitian matrices."""
    return matrices.real + matrices.imag


def to_complex(matrices: np.ndarray) -> np.ndarray:
    """The Hermitian matrices of real forms."""
    return (0.5 + 0.5j) * matrices + (0.5 - 0.5j) * matrices.swapaxes(-1, -2)


def real_map(map_mnij: np.ndarray) -> np.ndarray:
    """The real form of a linear map σ_mn = Σ_ij M_mnij ρ_ij that keeps matrices Hermitian.

    It is Re M_mnij + Im M_mnji, as follows from writing ρ in terms of x.
    """
    return map_mnij.real + map_mnij.imag.swapaxes(-1, -2)


def real_transformation(matrices_mi: np.ndarray, antiunitary: np.ndarray | bool = False) -> np.ndarray:
    """The map ρ → DρD†, or Dρ*D† where it is antiunitary, as real matrices [..., (m, n), (i, j)]."""
    blocks = real_map(matrices_mi[..., :, None, :, None] * matrices_mi.conj()[..., None, :, None, :])
    blocks = np.where(np.reshape(antiunitary, (*np.shape(antiunitary), 1, 1, 1, 1)), blocks.swapaxes(-1, -2), blocks)
    rows, columns = matrices_mi.shape[-2:]
    return blocks.reshape(*matrices_mi.shape[:-2], rows**2, columns**2)
