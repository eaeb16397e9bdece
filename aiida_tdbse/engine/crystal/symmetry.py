"""Space-group operations, with time reversal, as they act on wavevectors.

An operation moves the point x to R x + t, in crystal coordinates, and so turns a state ψ(x) into ψ(R⁻¹(x − t)). For a
plane wave that gives

    exp(2πi K·x) → exp(−2πi K′·t) exp(2πi K′·x)        with        K′ = (R⁻¹)ᵀ K.

Time reversal conjugates the state, which takes K to −K. A crystal without magnetism has each operation both with it and
without it.
"""

import contextlib
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InvalidInput
from .cell import Crystal

# Chosen looser than pw.x's 1e-5 in crystal coordinates, so that every operation by which it drops k-points is found.
POSITION_TOLERANCE_BOHR = 1e-3


@dataclass(frozen=True)
class Operation:
    """Takes the plane wave K, in crystal coordinates, to K′ = matrix K with the phase exp(−2πi K′·translation).

    An antiunitary operation conjugates first, and its matrix includes the sign of time reversal.
    """

    matrix: np.ndarray
    translation: np.ndarray
    antiunitary: bool

    def rotate(self, wavevectors: np.ndarray) -> np.ndarray:
        """K′ for each K along the last axis, in crystal coordinates."""
        return wavevectors @ self.matrix.T

    def phases(self, rotated: np.ndarray) -> np.ndarray:
        """The factors exp(−2πi K′·translation), for wavevectors that are already rotated."""
        return np.exp(-2j * np.pi * (rotated @ self.translation))

    def conjugate(self, values: np.ndarray) -> np.ndarray:
        """The complex conjugate if the operation reverses time, and otherwise the values as they are."""
        return values.conj() if self.antiunitary else values

    def cartesian(self, crystal: Crystal) -> np.ndarray:
        """The matrix on Cartesian wavevectors."""
        return crystal.reciprocal.T @ self.matrix @ np.linalg.inv(crystal.reciprocal.T)

    def on_response(self, wavevectors_Qc: np.ndarray, response_QQ: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rotated wavevectors and, on them, a two-point function such as χ or W.

        χ(gQ, gQ′) = exp(−2πi (gQ − gQ′)·t) χ(Q, Q′), with χ(Q, Q′) conjugated if the operation g reverses time.
        """
        rotated_Qc = self.rotate(wavevectors_Qc)
        phases = self.phases(rotated_Qc).astype(response_QQ.dtype)
        return rotated_Qc, self.conjugate(response_QQ) * np.outer(phases, phases.conj())


@dataclass(frozen=True)
class Group:
    """Operations that are closed under products. The identity comes first."""

    matrices: np.ndarray
    translations: np.ndarray
    antiunitary: np.ndarray

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, index: int | np.integer) -> Operation:
        return Operation(self.matrices[index], self.translations[index], bool(self.antiunitary[index]))

    def subgroup(self, members: np.ndarray) -> "Group":
        """The operations that a mask or a list of indices picks. The caller sees to it that they form a group."""
        return Group(self.matrices[members], self.translations[members], self.antiunitary[members])

    @cached_property
    def products(self) -> np.ndarray:
        """products[a, b] is the index of "b, then a"."""
        matrices = self.matrices[:, None] @ self.matrices
        antiunitary = self.antiunitary[:, None] ^ self.antiunitary
        same = (matrices[:, :, None] == self.matrices).all(axis=(-1, -2))
        return (same & (antiunitary[:, :, None] == self.antiunitary)).argmax(axis=-1)


def find_group(crystal: Crystal, rotations: bool = True, time_reversal: bool = True) -> Group:
    """The crystal's space group, doubled by time reversal. The flags leave out what pw.x was told not to use."""
    matrices = np.eye(3, dtype=int)[None]
    translations = np.zeros((1, 3))
    if rotations:
        matrices, translations = _space_group(crystal)
    antiunitary = np.zeros(len(matrices), dtype=bool)
    if not time_reversal:
        return Group(matrices, translations, antiunitary)
    return Group(np.r_[matrices, -matrices], np.r_[translations, translations], np.r_[antiunitary, ~antiunitary])


def ask_spglib(function: str, *arguments: Any, **keywords: Any) -> Any:
    """What spglib's function of this name returns, or None if its search fails.

    Up to 2.6 a failure gives None. Later versions either raise, or give None and warn of the change at every call.
    """
    import spglib

    with warnings.catch_warnings(), contextlib.suppress(getattr(spglib, "SpglibError", ())):  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Set OLD_ERROR_HANDLING", DeprecationWarning)
        return getattr(spglib, function)(*arguments, **keywords)
    return None


def _space_group(crystal: Crystal) -> tuple[np.ndarray, np.ndarray]:
    kinds = np.unique(crystal.species, return_inverse=True)[1]
    cell = (crystal.cell.tolist(), crystal.positions.tolist(), kinds.tolist())
    found = ask_spglib("get_symmetry", cell, symprec=POSITION_TOLERANCE_BOHR)
    if found is None:
        raise InvalidInput(
            "spglib finds no space group for this crystal. See whether two of its atoms are in one place."
        )
    rotations = found["rotations"]
    translations = found["translations"] - np.rint(found["translations"])
    translations[abs(translations) < 1e-5] = 0
    is_identity = (rotations == np.eye(3)).all(axis=(1, 2))
    # A supercell has several translations per rotation. Like pw.x, keep the symmorphic subgroup there.
    keep = ~translations.any(axis=1) if is_identity.sum() > 1 else np.ones(len(rotations), dtype=bool)
    order = np.argsort(~is_identity, kind="stable")
    order = order[keep[order]]
    return np.rint(np.linalg.inv(rotations[order]).transpose(0, 2, 1)).astype(int), translations[order]
