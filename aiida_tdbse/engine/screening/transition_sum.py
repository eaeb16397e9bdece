"""The sum over transitions in χ⁰, in the blocks that the symmetry of q leaves.

    X_QQ′ = Σ_t ρ*_t(Q) ρ_t(Q′) factor_t

Only the mean of X over the operations that leave q in place is wanted; see `symmetrisation`. That mean commutes with
the matrix U_g of each unitary operation, and so with any Hermitian combination A of them. It has no elements between
different eigenspaces of A, so those need not be summed. In a cubic crystal at Γ, that leaves an eighteenth of them.
"""

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.mesh import positions_in

# Rows of the response that one matrix product adds to. Only the part up to the diagonal is computed.
PANEL = 96
# A smaller response is summed as a whole. Both numbers affect only the speed.
FEWEST_ROWS = 150
# Eigenvalues of A, which are of order 1, belong to one space if they are this near. Joining two spaces only costs time.
SAME_SPACE = 0.05


def add_transitions(lower_yQQ: np.ndarray, conjugate_Qt: np.ndarray, factors_yt: np.ndarray) -> None:
    """Adds Σ_t ρ*(Q) ρ(Q′) factor, at least for Q′ up to Q."""
    factors_yt = factors_yt[:, None].astype(np.float32).repeat(2, axis=2)
    # Conjugating the panel, and then the product, spares a copy of all the pair densities.
    factors_yt[..., 1::2] *= -1
    for start in range(0, len(conjugate_Qt), PANEL):
        panel_Qt = conjugate_Qt[start : start + PANEL]
        weighted = (panel_Qt.view(np.float32) * factors_yt).view(np.complex64).reshape(-1, panel_Qt.shape[1])
        product = weighted @ conjugate_Qt[: start + PANEL].T
        lower_yQQ[:, start : start + PANEL, : start + PANEL] += product.conj().reshape(
            len(factors_yt), len(panel_Qt), -1
        )


class _Eigenbasis:
    """The eigenvectors of A, in order of their `spaces`. Each has elements on only one star of the Q."""

    def __init__(self, size: int, sphere_Qc: np.ndarray, geometry: Geometry, operations: np.ndarray) -> None:
        cartesian = size > len(sphere_Qc)
        first = 3 * cartesian
        combination_QQ = np.zeros((size, size), dtype=np.complex64)
        star_Q = np.r_[np.zeros(first, dtype=int), first:size]
        body_Qc = sphere_Qc[cartesian:]
        shares_g = np.random.default_rng(0).standard_normal((len(operations), 2)) @ [1, 1j]
        for index, share in zip(operations, shares_g, strict=True):
            operation = geometry.group[index]
            rotated_Qc = operation.rotate(body_Qc)
            images_Q = positions_in(rotated_Qc, body_Qc) + first
            combination_QQ[images_Q, np.arange(first, size)] += share * operation.phases(rotated_Qc)
            combination_QQ[:first, :first] += share * operation.cartesian(geometry.crystal)[:first, :first]
            star_Q[first:] = np.minimum(star_Q[first:], images_Q)
        combination_QQ += combination_QQ.conj().T

        by_star = np.argsort(star_Q, kind="stable")
        sizes_Q = np.bincount(star_Q)[star_Q[by_star]]
        # For the stars s of each size: their rows, and their eigenvectors as [s, row, vector].
        self._stars: list[tuple[np.ndarray, np.ndarray]] = []
        values_Q = np.empty(size)
        for count in np.unique(sizes_Q):
            rows_sa = by_star[sizes_Q == count].reshape(-1, count)
            values_Q[rows_sa], vectors_sab = np.linalg.eigh(combination_QQ[rows_sa[:, :, None], rows_sa[:, None]])
            self._stars.append((rows_sa, vectors_sab))
        order = np.argsort(values_Q)
        self._place_Q = np.argsort(order)
        ends = [0, *(1 + np.flatnonzero(np.diff(values_Q[order]) > SAME_SPACE)), size]
        self.spaces = list(map(slice, ends[:-1], ends[1:]))

    def into(self, columns_Qx: np.ndarray) -> np.ndarray:
        """The coordinates of each column."""
        turned_Qx = np.empty_like(columns_Qx)
        for rows_sa, vectors_sab in self._stars:
            turned_Qx[self._place_Q[rows_sa]] = vectors_sab.conj().swapaxes(1, 2) @ columns_Qx[rows_sa]
        return turned_Qx

    def out_of(self, turned_Qx: np.ndarray) -> np.ndarray:
        """The columns that have these coordinates."""
        columns_Qx = np.empty(turned_Qx.shape, dtype=turned_Qx.dtype)
        for rows_sa, vectors_sab in self._stars:
            columns_Qx[rows_sa] = vectors_sab @ turned_Qx[self._place_Q[rows_sa]]
        return columns_Qx


class TransitionSum:
    """X at one q, for several frequencies y. It is right once it has been averaged over the operations `members`.

    With `optical`, three Cartesian rows and columns take the place of Q = 0.
    """

    def __init__(
        self, frequencies: int, sphere_Qc: np.ndarray, optical: bool, geometry: Geometry, members: np.ndarray
    ) -> None:
        size = len(sphere_Qc) + 2 * optical
        unitary = members[~geometry.group.antiunitary[members]]
        self._lower_yQQ = np.zeros((frequencies, size, size), dtype=complex)
        self._basis = (
            _Eigenbasis(size, sphere_Qc, geometry, unitary) if size >= FEWEST_ROWS and len(unitary) > 1 else None
        )

    def add(self, conjugate_Qvm: np.ndarray, factors_yvm: np.ndarray) -> None:
        """Add the transitions from the states v to the states m, given the conjugates of their pair densities."""
        conjugate_Qt = np.ascontiguousarray(conjugate_Qvm).reshape(len(conjugate_Qvm), -1)
        factors_yt = factors_yvm.reshape(len(factors_yvm), -1)
        if self._basis:
            conjugate_Qt = self._basis.into(conjugate_Qt)
        for space in self._basis.spaces if self._basis else [slice(None)]:
            add_transitions(self._lower_yQQ[:, space, space], conjugate_Qt[space], factors_yt)

    def add_real(self, real_Qvm: np.ndarray, phases_Q: np.ndarray, factors_yvm: np.ndarray) -> None:
        """The same for conjugates that are real but for a phase of each Q, which takes a quarter of the arithmetic."""
        if self._basis:
            self.add(real_Qvm * phases_Q[:, None, None], factors_yvm)
            return
        real_Qt = real_Qvm.reshape(len(real_Qvm), -1)
        weighted_yQt = real_Qt * factors_yvm.reshape(len(factors_yvm), 1, -1).astype(np.float32)
        self._lower_yQQ += (weighted_yQt @ real_Qt.T) * (phases_Q[:, None] * phases_Q.conj())

    def total(self) -> np.ndarray:
        """X as [y, Q, Q′]. Nothing may be added afterwards."""
        above = ~np.tri(self._lower_yQQ.shape[1], dtype=bool)
        for total_QQ in self._lower_yQQ:
            np.copyto(total_QQ, total_QQ.conj().T, where=above)
            if self._basis:
                total_QQ[:] = self._basis.out_of(self._basis.out_of(total_QQ).conj().T)
        return self._lower_yQQ
