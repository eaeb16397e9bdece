"""The BSE on a patch: the points of a regular lattice of k that lie low in the valley.

    (H A)_cvk = (E_ck − E_vk) A_cvk − V/(2π)³ Σ_c′v′k′ W(k − k′) ⟨u_ck|u_c′k′⟩ ⟨u_v′k′|u_vk⟩ A_c′v′k′

A is the amplitude of the pair, u the periodic part of a state, and V the volume of the cell around each k. W is the
head of `attraction`. This is all that acts at long range, which is why a patch is enough for a wide exciton: Alvertis
and others, Phys. Rev. B 108, 235117 (2023). Since Σ_cv |u_ck⟩ A_cvk ⟨u_vk| is a small matrix in one basis for all k,
the sum over k′ is a convolution of each of its elements, which FFTs do.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..crystal.geometry import Geometry
from ..crystal.mesh import Stars, positions_in, sphere
from .energies import CorrectedValley

# The convolution leaves out those elements of the matrix that together hold this share of the pairs' weight.
NEGLECTED_WEIGHT = 0.03


@dataclass(frozen=True)
class Poles:
    """What a recursion finds: energies, and the overlaps of their states with the start and with each probe."""

    energies_e: np.ndarray
    start_e: np.ndarray
    probes_ep: np.ndarray


class Patch:
    """The points of the lattice `steps_ba` within `radius`, whose Kohn-Sham gap is at most `reach` above the centre's.

    `little` is the kernel's geometry with only the operations of the valley, which must keep the lattice. Vectors are
    [k, c, v] with the centre first, and are zero beyond the reach of the whole valley.
    """

    def __init__(
        self, corrected: CorrectedValley, little: Geometry, steps_ba: np.ndarray, radius: float, reach: float
    ) -> None:
        valley = corrected.valley
        self.steps_ba = steps_ba
        self.cell_volume = abs(np.linalg.det(steps_ba))
        self._valley, self._little = valley, little
        indices_kb = np.rint(sphere(steps_ba, np.zeros(3), radius**2)).astype(int)
        turned_gkb = np.rint(indices_kb @ steps_ba @ little.rotations.transpose(0, 2, 1) @ np.linalg.inv(steps_ba))
        stars = Stars(np.array([positions_in(turned_kb, indices_kb) for turned_kb in turned_gkb]))
        self._states = valley.solve(indices_kb[stars.irreducible] @ steps_ba)
        excess_scv = self._states.transitions_kcv - self._states.transitions_kcv[0, 0, -1]
        inside_k = np.isin(stars.star_of, np.flatnonzero(excess_scv[:, 0, -1] <= reach))
        self._star_k, self._operation_k = stars.star_of[inside_k], stars.operation_of[inside_k]
        self._indices_kb = indices_kb[inside_k] - indices_kb[inside_k].min(axis=0)
        self.allowed_kcv = (excess_scv <= valley.reach)[self._star_k]
        # How much each pair counts in the choice of the convolution's elements. The highest matter least.
        self._needs_scv = np.clip(1 - excess_scv / valley.reach, 0, 1) * np.bincount(
            self._star_k, minlength=len(stars)
        ).reshape(-1, 1, 1)
        self.energies_kcv = corrected.transitions_kcv(self._states)[self._star_k]
        # A dipole is even under time reversal, whose sign the rotations of k include.
        signs_g = np.where(little.group.antiunitary, -1, 1)
        dipoles_kax = self._unfolded(signs_g[:, None, None] * little.rotations, self._states.dipoles_kacv)
        self.dipoles_akcv = dipoles_kax.transpose(1, 0, 2, 3) * self.allowed_kcv
        self._interaction_R: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self._star_k)

    def _unfolded(self, matrices_gab: np.ndarray, values_sbx: np.ndarray) -> np.ndarray:
        """At each point, the matrix of its operation times the values of its star, conjugated if that reverses time."""
        flat_sbx = values_sbx.reshape(*values_sbx.shape[:2], -1)
        unfolded = np.empty((len(self), matrices_gab.shape[1], flat_sbx.shape[2]), dtype=np.complex64)
        for index, matrix_ab in enumerate(matrices_gab):
            own_k = self._operation_k == index
            unfolded[own_k] = matrix_ab @ self._little.group[index].conjugate(flat_sbx[self._star_k[own_k]])
        return unfolded.reshape(*unfolded.shape[:2], *values_sbx.shape[2:])

    def pairs_like(self, conduction: np.ndarray, valence: np.ndarray, mixture_cv: np.ndarray) -> np.ndarray:
        """The vector that continues a mixture of the pairs of these bands at the centre to all k."""
        electrons_kbc, holes_kbv = (
            self._unfolded(states_sbn[0][:, bands].conj().T @ self._valley.actions_gbb, states_sbn)
            for states_sbn, bands in ((self._states.electrons_kbc, conduction), (self._states.holes_kbv, valence))
        )
        return electrons_kbc.conj().transpose(0, 2, 1) @ mixture_cv @ holes_kbv * self.allowed_kcv

    def attract(self, interaction: Callable[[np.ndarray], np.ndarray]) -> None:
        """Let the pairs attract each other from now on. `interaction` gives W at Cartesian q of the lattice."""
        shape = [scipy.fft.next_fast_len(2 * int(last) + 1) for last in self._indices_kb.max(axis=0)]
        differences_xb = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), axis=-1)
        interaction_q = interaction(differences_xb.reshape(-1, 3).round() @ self.steps_ba).reshape(shape)
        self._interaction_R = (scipy.fft.fftn(interaction_q).real * self.cell_volume / (2 * np.pi) ** 3).astype("f4")
        electron_weights_a, electrons_ab = self._main_functions(self._states.electrons_kbc, self._needs_scv.sum(axis=2))
        hole_weights_b, holes_bb = self._main_functions(self._states.holes_kbv, self._needs_scv.sum(axis=1))
        weights_ab = np.outer(electron_weights_a, hole_weights_b)
        rising = np.sort(weights_ab, axis=None)
        # Symmetry makes some weights equal, and those elements stay together.
        kept_ab = weights_ab > 0.9 * rising[np.searchsorted(np.cumsum(rising), NEGLECTED_WEIGHT * rising.sum())]
        # How many of the holes' functions go with each of the electrons'.
        self._widths_a = kept_ab.sum(axis=1)[kept_ab[:, 0]]
        actions_gbb = self._valley.actions_gbb
        self._electrons_kac = self._unfolded(electrons_ab[kept_ab[:, 0]] @ actions_gbb, self._states.electrons_kbc)
        self._holes_kbv = self._unfolded(holes_bb[kept_ab[0]] @ actions_gbb, self._states.holes_kbv)
        # Each pair is normalised again, which keeps the attraction at the longest range exact.
        inside_ab = kept_ab[np.ix_(kept_ab[:, 0], kept_ab[0])].astype(np.float32)
        squares_kcv = abs(self._electrons_kac.transpose(0, 2, 1)) ** 2 @ inside_ab @ abs(self._holes_kbv) ** 2
        self._scales_kcv = self.allowed_kcv / np.sqrt(np.maximum(squares_kcv, 0.01))

    def _main_functions(self, states_sbn: np.ndarray, needs_sn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The combinations of the basis that hold most of the states' weight first: those weights, and their bras."""
        rows_bx = (states_sbn * np.sqrt(needs_sn)[:, None]).transpose(1, 0, 2).reshape(states_sbn.shape[1], -1)
        irreducible_bb = rows_bx @ rows_bx.conj().T
        density_bb = sum(
            action_bb @ self._little.group[index].conjugate(irreducible_bb) @ action_bb.conj().T
            for index, action_bb in enumerate(self._valley.actions_gbb)
        )
        weights, functions_ba = np.linalg.eigh(density_bb)
        return abs(weights[::-1]), functions_ba[:, ::-1].conj().T

    def apply(self, vector_kcv: np.ndarray, threads: int = 1) -> np.ndarray:
        """H times a vector."""
        product_kcv = self.energies_kcv * vector_kcv
        if self._interaction_R is None:
            return product_kcv
        halves_kcb = (vector_kcv * self._scales_kcv).astype(np.complex64) @ self._holes_kbv.conj().transpose(0, 2, 1)
        convolved_kcb = np.zeros_like(halves_kcb)
        # One of the electrons' functions at a time, which bounds the memory.
        for electrons_kc, width in zip(self._electrons_kac.transpose(1, 0, 2), self._widths_a, strict=True):
            row_kb = self._convolved(np.einsum("kc,kcb->kb", electrons_kc, halves_kcb[..., :width]), threads)
            convolved_kcb[..., :width] += electrons_kc.conj()[:, :, None] * row_kb[:, None]
        return product_kcv - convolved_kcb @ self._holes_kbv * self._scales_kcv

    def _convolved(self, values_kb: np.ndarray, threads: int) -> np.ndarray:
        """Σ_k′ W(k − k′) times each column. The box is padded one axis at a time, so that few zeros are transformed."""
        assert self._interaction_R is not None
        sizes = self._indices_kb.max(axis=0) + 1
        box = np.zeros((*sizes, values_kb.shape[1]), dtype=np.complex64)
        box[tuple(self._indices_kb.T)] = values_kb
        for axis in range(3):
            box = scipy.fft.fft(box, self._interaction_R.shape[axis], axis, overwrite_x=True, workers=threads)
        box *= self._interaction_R[..., None]
        for axis in (2, 1, 0):
            box = scipy.fft.ifft(box, axis=axis, overwrite_x=True, workers=threads)
            box = box[(slice(None),) * axis + (slice(sizes[axis]),)]
        return box[tuple(self._indices_kb.T)]

    def poles(self, start_kcv: np.ndarray, probes_pkcv: np.ndarray, steps: int, threads: int = 1) -> Poles:
        """The poles of ⟨probe|(H − ω)⁻¹|start⟩, from so many steps of the Lanczos recursion."""
        probes_px = probes_pkcv.reshape(len(probes_pkcv), -1).conj()
        vector, before = start_kcv.astype(complex), np.zeros(start_kcv.shape)
        diagonal, overlaps = [], []
        norms: list[np.floating] = []
        # A recursion ends early where symmetry leaves only a few states, and what remains is rounding.
        while len(norms) < steps and (norm := np.linalg.norm(vector)) > (1e-5 if norms else 0):
            vector = vector / norm
            image = self.apply(vector, threads)
            diagonal.append(np.vdot(vector, image).real)
            norms.append(norm)
            overlaps.append(probes_px @ vector.ravel())
            vector, before = image - diagonal[-1] * vector - norm * before, vector
        if not norms:
            return Poles(np.zeros(0), np.zeros(0), np.zeros((0, len(probes_px))))
        energies_e, modes = np.linalg.eigh(np.diag(diagonal) + np.diag(norms[1:], -1))
        return Poles(energies_e, norms[0] * modes[0], modes.T @ np.array(overlaps))
