"""States with real coefficients, which a crystal with a centre of inversion has for scalar electrons.

Inversion and time reversal together leave each K = k+G in place, and take c(K) to c*(K) exp(−2πi K·t), where t is the
translation of that operation. So c(K) exp(πi K·t), which is the state seen from the centre t/2, can be chosen real. The
pair densities then take a quarter of the arithmetic.
"""

from functools import cache

import numpy as np

from ..runtime.compiled import compiled
from ..runtime.lanes import LANES, aligned_zeros, load, store, zero
from .bands import set_labels
from .bloch import BlochStates
from .wavefunctions import Wavefunctions

# The squared norm that a state may lose when its imaginary part is dropped. It is a judgement, about a hundred times
# the rounding of single precision. If a state loses more, the sums take complex arithmetic, which is only slower.
LARGEST_LOSS = 1e-5
# The real states that one element of lanes holds, and the sums that the loop keeps in registers.
WIDTH = 2 * LANES
SUMS = 6


@compiled
def _correlate(
    left_bG: np.ndarray,
    signs_G: np.ndarray,
    box_x: np.ndarray,
    places_G: np.ndarray,
    shifts_tp: np.ndarray,
    sums_tpb: np.ndarray,
) -> None:
    """Set the sums to Σ_G sign left(G) box(place + shift), for blocks b of states. BLAS would copy the box twice."""
    signed_G = np.empty_like(left_bG[0])
    for block in range(len(left_bG)):
        for G in range(len(places_G)):
            store(signed_G, G, load(left_bG, (block, G)) * signs_G[G])
        for t in range(len(shifts_tp)):
            p, q, r, s, u, v = shifts_tp[t]
            a = b = c = d = e = f = zero()
            for G in range(len(places_G)):
                left, x = load(signed_G, G), places_G[G]
                a, b, c = a + left * box_x[x + p], b + left * box_x[x + q], c + left * box_x[x + r]
                d, e, f = d + left * box_x[x + s], e + left * box_x[x + u], f + left * box_x[x + v]
            for index, total in enumerate((a, b, c, d, e, f)):
                store(sums_tpb, (t, index, block), total)


class RealStates:
    """The loaded states on the whole mesh. Within a degenerate set they are mixed otherwise than `wavefunctions`'."""

    def __init__(self, wavefunctions: Wavefunctions, translation: np.ndarray, rows: list[np.ndarray]) -> None:
        self.wavefunctions = wavefunctions
        self.translation = translation
        self._rows = rows
        self._waves = cache(self._waves_at)
        self._in_lanes = cache(self._rows_in_lanes)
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
        self, left: int, first: int, right: int, few: slice, wavevectors_Qc: np.ndarray, shape: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """⟨right n|exp(−iQ·r)|left m⟩ as a real [Q, n, m] and a phase for each Q. The right states stay in memory."""
        strides = np.array([shape[1] * shape[2], shape[2], 1])
        points = self.wavefunctions.mesh.points
        key = (right, few.start or 0, few.stop, *shape.tolist())
        box_Gn = self._boxes.get(key)
        if box_Gn is None:
            states = self.states(right, few)
            box_Gn = np.zeros((shape.prod(), len(states.coefficients_nG)), dtype=np.float32)
            box_Gn[states.miller_Gc @ strides + len(box_Gn) // 2] = states.coefficients_nG.T
            self._boxes[key] = box_Gn
        miller_Gc, signs_G = self._waves(left)
        star, count = self.wavefunctions.stars.star_of[left], box_Gn.shape[1]
        left_bG = self._in_lanes(star, first)
        shifts_Q = np.rint((points[left] - points[right] - wavevectors_Qc) @ strides + len(box_Gn) // 2).astype(np.intp)
        shifts_p = np.add.outer(count * shifts_Q, np.arange(count))
        # As unsigned numbers, which wrap around, the places need no test for a negative index.
        places_G = np.einsum("Gc,c->G", miller_Gc, count * strides).astype(np.uint64)
        shifts_tp = np.resize(shifts_p, (-(-shifts_p.size // SUMS), SUMS)).astype(np.uint64)
        sums_tpb = np.empty((*shifts_tp.shape, len(left_bG), WIDTH), dtype=np.float32)
        _correlate(left_bG, signs_G, box_Gn.ravel(), places_G, shifts_tp, sums_tpb)
        real_Qnm = sums_tpb.reshape(shifts_tp.size, -1)[: shifts_p.size, : len(self._rows[star]) - first]
        phases_Q = np.exp(-1j * np.pi * (wavevectors_Qc @ self.translation)).astype(np.complex64)
        return real_Qnm.reshape(*shifts_p.shape, -1), phases_Q

    def _rows_in_lanes(self, star: int, first: int) -> np.ndarray:
        """The states of a star from `first` on, as [block, G, state of the block]."""
        rows_nG = self._rows[star][first:]
        rows_bG = aligned_zeros(-(-len(rows_nG) // WIDTH), rows_nG.shape[1])
        for block, start in zip(rows_bG, range(0, len(rows_nG), WIDTH), strict=True):
            block[:, : len(rows_nG) - start] = rows_nG[start : start + WIDTH].T
        return rows_bG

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
