"""Energies and velocities in the cell of a local basis, without any plane waves. They serve only for estimates.

At k = centre + δ, the projections P_ib = ⟨β_i|b⟩ of the basis functions b are taken as quadratic in δ. With the symbols
of `local_basis` and the couplings D of the non-local potential,

    H(δ) = (½p² + V) + δ·p + ½δ² + P†DP        v = ∂H/∂δ = p + δ + (∂P†DP + P†D∂P)
"""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from ..hamiltonian.kohn_sham import Hamiltonian
from .local_basis import LocalBasis

_AXES_A, _AXES_B = np.transpose(list(combinations_with_replacement(range(3), 2)))


def _monomials(offset_a: np.ndarray) -> np.ndarray:
    """1, δ_a and δ_a δ_b, as [value and gradient, term]."""
    unit = np.eye(3)
    slopes_at = np.c_[np.zeros(3), unit, unit[:, _AXES_A] * offset_a[_AXES_B] + unit[:, _AXES_B] * offset_a[_AXES_A]]
    return np.r_[[np.r_[1, offset_a, offset_a[_AXES_A] * offset_a[_AXES_B]]], slopes_at]


class Sketch:
    """The model of one cell. P is fitted to its values at the centre, and at twelve points at the distance `radius`."""

    def __init__(self, basis: LocalBasis, hamiltonian: Hamiltonian, radius: float) -> None:
        self.basis = basis
        self._reciprocal = hamiltonian.crystal.reciprocal
        steps_pa = np.eye(3)[_AXES_A] + np.eye(3)[_AXES_B]
        steps_pa *= radius / np.linalg.norm(steps_pa, axis=1, keepdims=True)
        offsets_pa = np.r_[np.zeros((1, 3)), steps_pa, -steps_pa]
        points_pc = basis.centre + offsets_pa @ np.linalg.inv(self._reciprocal)
        self._non_local = hamiltonian.non_local(basis.centre, basis.miller_Gc)
        projections_pbsi = [hamiltonian.non_local(k, basis.miller_Gc).project(basis.functions_bG) for k in points_pc]
        fit_tp = np.linalg.pinv([_monomials(offset_a)[0] for offset_a in offsets_pa]).astype(np.float32)
        self._terms_tbsi = np.tensordot(fit_tp, projections_pbsi, axes=1)

    def solve(self, k: np.ndarray, bands: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest energies at k, and the velocities between their states as [Cartesian axis, m, n]."""
        basis = self.basis
        offset_a = (k - basis.centre) @ self._reciprocal
        projections_dbsi = np.tensordot(_monomials(offset_a).astype(np.float32), self._terms_tbsi, axes=1)
        bras_dbx = projections_dbsi.conj().reshape(*projections_dbsi.shape[:2], -1)
        coupled_xb = self._non_local.couple(projections_dbsi[0]).reshape(bras_dbx.shape[1:]).T
        matrix = basis.fixed_bb + np.tensordot(offset_a.astype(np.float32), basis.momentum_abb, axes=1)
        energies_n, vectors_bn = scipy.linalg.eigh(matrix + bras_dbx[0] @ coupled_xb, subset_by_index=(0, bands - 1))
        bras_mb = vectors_bn.conj().T
        half_amn = (bras_mb @ bras_dbx[1:]) @ (coupled_xb @ vectors_bn)
        velocities_amn = bras_mb @ basis.momentum_abb @ vectors_bn + half_amn + half_amn.conj().swapaxes(1, 2)
        return energies_n + offset_a @ offset_a / 2, velocities_amn + offset_a[:, None, None] * np.eye(bands)
