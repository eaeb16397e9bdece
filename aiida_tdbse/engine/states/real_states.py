"""States with real coefficients, which a crystal with a centre of inversion has for scalar electrons.

Inversion and time reversal together leave each K = k+G in place, and take c(K) to c*(K) exp(−2πi K·t), where t is the
translation of that operation. So c(K) exp(πi K·t), which is the state seen from the centre t/2, can be chosen real. The
pair densities then take a quarter of the arithmetic.
"""

from functools import cache

import numpy as np

from .bands import set_labels
from .bloch import BlochStates
from .wavefunctions import Wavefunctions

# The squared norm that a state may lose when its imaginary part is dropped. It is a judgement, about a hundred times
# the rounding of single precision. If a state loses more, the sums take complex arithmetic, which is only slower.
LARGEST_LOSS = 1e-5


class RealStates:
    """The loaded states on the whole mesh. Within a degenerate set they are mixed otherwise than `wavefunctions`'."""

    def __init__(self, wavefunctions: Wavefunctions, translation: np.ndarray, rows: list[np.ndarray]) -> None:
        self.wavefunctions = wavefunctions
        self.translation = translation
        self._rows = rows
        self._waves = cache(self._waves_at)
        self._boxes: dict[tuple[int, ...], np.ndarray] = {}
        self._lengths = np.linalg.norm(wavefunctions.crystal.cell, axis=1) / (2 * np.pi)

    @classmethod
    def of(cls, wavefunctions: Wavefunctions, counts: list[int]) -> "RealStates | None":
        """The lowest `counts` states of each star, which must end a degenerate set; None if they cannot be real."""
        group = wavefunctions.group
        both = np.flatnonzero(group.antiunitary & (group.matrices == np.eye(3)).all(axis=(1, 2)))
        if wavefunctions.electrons_per_state == 1 or not len(both):
            return None
        translation = group.translations[both[0]]
        rows = []
        for states, energies_n, count in zip(
            wavefunctions.irreducible_states, wavefunctions.energies_kn, counts, strict=True
        ):
            phases_G = np.exp(1j * np.pi * ((states.k + states.miller_Gc) @ translation)).astype(np.complex64)
            centred_nG = states.coefficients_nG[:count] * phases_G
            labels_n = set_labels(energies_n[:count])
            # The real and imaginary parts of a set span it twice over. The constant keeps the sets apart and in order.
            parts_nG = np.r_[centred_nG.real, centred_nG.imag]
            twice_n = np.tile(labels_n, 2)
            overlaps = (parts_nG @ parts_nG.T) * (twice_n[:, None] == twice_n) + np.diag(2.0 * twice_n)
            values, vectors = np.linalg.eigh(overlaps)
            kept = values - 2 * np.sort(twice_n) > 1 - LARGEST_LOSS
            if kept.sum() != count:
                return None
            rows.append(vectors[:, kept].T.astype(np.float32) @ parts_nG)
        return cls(wavefunctions, translation, rows)

    def states(self, point: int, bands: slice) -> BlochStates:
        """Real states at a point, with the origin at the centre of inversion and k at the mesh's point."""
        miller_Gc, signs_G = self._waves(point)
        rows_nG = self._rows[self.wavefunctions.stars.star_of[point]][bands] * signs_G
        return BlochStates(self.wavefunctions.mesh.points[point], miller_Gc, rows_nG)

    def box_shape(self, longest: float) -> np.ndarray:
        """A box around G = 0 that holds every plane wave of the mesh, shifted by a Q up to this length."""
        reach = (np.sqrt(2 * self.wavefunctions.ground_state.cutoff) + longest) * self._lengths
        return 2 * (reach + 0.51).astype(int) + 1

    def conjugate_pairs(
        self, left: int, many: slice, right: int, few: slice, wavevectors_Qc: np.ndarray, shape: np.ndarray
    ) -> np.ndarray:
        """⟨right n|exp(−iQ·r)|left m⟩ as [Q, n, m], about the crystal's own origin. The right states stay in memory."""
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        points = self.wavefunctions.mesh.points
        key = (right, few.start or 0, few.stop, *shape.tolist())
        box_Gn = self._boxes.get(key)
        if box_Gn is None:
            states = self.states(right, few)
            box_Gn = np.zeros((shape.prod(), len(states.coefficients_nG)), dtype=np.float32)
            box_Gn[states.miller_Gc @ strides + len(box_Gn) // 2] = states.coefficients_nG.T
            self._boxes[key] = box_Gn
        states = self.states(left, many)
        shifts_Q = np.rint((points[left] - points[right] - wavevectors_Qc) @ strides + len(box_Gn) // 2).astype(np.intp)
        shifted_GQn = box_Gn.take(np.add.outer(states.miller_Gc @ strides, shifts_Q), axis=0, mode="clip")
        real_Qnm = shifted_GQn.reshape(len(shifted_GQn), -1).T @ states.coefficients_nG.T
        phases_Q = np.exp(-1j * np.pi * (wavevectors_Qc @ self.translation)).astype(np.complex64)
        return real_Qnm.reshape(*shifted_GQn.shape[1:], -1) * phases_Q[:, None, None]

    def _waves_at(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """The plane waves at a point, and the signs that its operation gives the irreducible point's coefficients."""
        wavefunctions = self.wavefunctions
        source = wavefunctions.irreducible_states[wavefunctions.stars.star_of[point]]
        operation = wavefunctions.group[wavefunctions.stars.operation_of[point]]
        before_Gc = source.k + source.miller_Gc
        after_Gc = operation.rotate(before_Gc)
        sign = 1 if operation.antiunitary else -1
        angles_G = np.pi * ((after_Gc + sign * before_Gc) @ self.translation - 2 * after_Gc @ operation.translation)
        miller_Gc = np.rint(after_Gc - wavefunctions.mesh.points[point]).astype(np.intp)
        return miller_Gc, np.rint(np.cos(angles_G - angles_G[0])).astype(np.float32)
