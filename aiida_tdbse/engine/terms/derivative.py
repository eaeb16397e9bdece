"""The gauge-covariant derivative in k of a wedge vector.

    (D δρ)(k) = Σ_b w_b V_b(k) δρ(k + b) V_b(k)†

b are the steps of the mesh's stencil and w_b their weights, in bohr. The states at two k-points have unrelated phases,
so V_b first carries the neighbour's matrix into the basis at k. It is the matrix of overlaps ⟨u_mk|u_n,k+b⟩, without
its elements across the gap and made nearly unitary. So D holds all of the position operator but the dipoles across the
gap, and it leaves the ground state alone. It is antisymmetric for any overlaps, and so never makes a run unstable.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..model.sector import Sector
from ..runtime.compiled import compiled

# k-points that the loops take together, as a few vector registers. It only affects the speed.
LANES = 32


@compiled
def _differentiate(
    valence: int,
    rows_cmnl: np.ndarray,
    neighbour_cbl: np.ndarray,
    carry_cbrmnl: np.ndarray,
    factors_br: np.ndarray,
    source_wr: np.ndarray,
    padded_rmnk: np.ndarray,
    work: np.ndarray,
    out_wr: np.ndarray,
) -> None:
    """Add Σ_b factors_b V_b x(k+b) V_b† to `out`, where x is the source and V the array `carry`.

    The wedge's k-points come in chunks c of lanes l, padded to one block size. The axis r of `carry` holds the real and
    the imaginary part; elsewhere r is the run. The first `valence` bands are full, and V has no element across the gap.
    """
    chunks, count, _, lanes = rows_cmnl.shape
    runs = source_wr.shape[1]
    for c in range(chunks):
        for m in range(count):
            for n in range(count):
                for l in range(lanes):
                    row = rows_cmnl[c, m, n, l]
                    if row >= 0:
                        for run in range(runs):
                            padded_rmnk[run, m, n, c * lanes + l] = source_wr[row, run]
    x, left_real, left_imag, total_real, total_imag = work[0], work[1], work[2], work[3], work[4]
    for c in range(chunks):
        for run in range(runs):
            total_real.fill(0)
            total_imag.fill(0)
            for b in range(len(factors_br)):
                factor = np.float32(factors_br[b, run])
                if factor == 0:
                    continue
                real, imag, neighbours = carry_cbrmnl[c, b, 0], carry_cbrmnl[c, b, 1], neighbour_cbl[c, b]
                for m in range(count):
                    for n in range(count):
                        source, target = padded_rmnk[run, m, n], x[m, n]
                        for l in range(lanes):
                            target[l] = source[neighbours[l]]
                left_real.fill(0)
                left_imag.fill(0)
                for m in range(count):
                    for i in range(0 if m < valence else valence, valence if m < valence else count):
                        v_real, v_imag = real[m, i], imag[m, i]
                        for n in range(count):
                            x_l, y_real, y_imag = x[i, n], left_real[m, n], left_imag[m, n]
                            for l in range(lanes):
                                value = factor * x_l[l]
                                y_real[l] += v_real[l] * value
                                y_imag[l] += v_imag[l] * value
                for n in range(count):
                    for j in range(0 if n < valence else valence, valence if n < valence else count):
                        v_real, v_imag = real[n, j], imag[n, j]
                        for m in range(count):
                            y_real, y_imag = left_real[m, j], left_imag[m, j]
                            z_real, z_imag = total_real[m, n], total_imag[m, n]
                            for l in range(lanes):
                                z_real[l] += y_real[l] * v_real[l] + y_imag[l] * v_imag[l]
                            for l in range(lanes):
                                z_imag[l] += y_imag[l] * v_real[l] - y_real[l] * v_imag[l]
            # With z = V x V†, the real form of the result is Re z − Im zᵀ.
            for m in range(count):
                for n in range(count):
                    for l in range(lanes):
                        row = rows_cmnl[c, m, n, l]
                        if row >= 0:
                            out_wr[row, run] += total_real[m, n, l] - total_imag[n, m, l]


def nearly_unitary(overlaps: np.ndarray) -> np.ndarray:
    """The overlaps after three steps of V → (3V − VV†V)/2, which takes each singular value σ to (3σ − σ³)/2.

    Values near one become one: 0.8 ends within 4e-5 of it. Those near zero, of a band that leaves the window, stay
    small: 0.05 ends at 0.17. An exactly unitary matrix would hand that band's carriers to an unrelated state.
    """
    for _ in range(3):
        overlaps = 1.5 * overlaps - 0.5 * overlaps @ overlaps.conj().swapaxes(-1, -2) @ overlaps
    return overlaps


class CovariantDerivative:
    """The derivative D on the wedge vectors of a sector.

    It is the finite difference of Souza, Íñiguez and Vanderbilt, Phys. Rev. B 69, 085106 (2004), applied to δρ. A
    neighbour outside the wedge is the image of a point inside, so its V also holds the sewing matrix of that image.
    """

    def __init__(self, sector: Sector) -> None:
        model, orbits = sector.model, sector.orbits
        self.stencil = model.stencil
        wedge = orbits.irreducible
        starts = model.layout.star_starts
        lowest, highest = starts.min(), max(bands.stop for bands in model.layout.bands)
        self.valence = int(model.window.valence_bands - lowest)
        count = highest - lowest
        padded = -(-len(wedge) // LANES) * LANES

        rows_kmn = np.full((padded, count, count), -1)
        places = orbits.star_of[sector.point_w], sector.row_band_w - lowest, sector.column_band_w - lowest
        rows_kmn[places] = np.arange(sector.size)
        neighbour_kb = np.zeros((padded, len(self.stencil.steps_bc)), dtype=np.uint32)
        carry_kbmn = np.zeros((*neighbour_kb.shape, count, count), dtype=complex)
        # Takes a block that starts at a star's first band to one that starts at the lowest of all.
        align = np.array([np.eye(count, model.sewing.shape[-1], lowest - start) for start in starts])
        full = np.arange(count) < self.valence
        star_of = model.geometry.stars.star_of
        for b, step in enumerate(self.stencil.steps_bc):
            neighbours, overlaps = model.neighbour_overlaps(wedge, step)
            parents = wedge[orbits.star_of[neighbours]]
            overlaps = overlaps @ model.sewing_at(sector.operations[orbits.operation_of[neighbours]], parents)
            overlaps = align[star_of[wedge]] @ overlaps @ align[star_of[parents]].transpose(0, 2, 1)
            neighbour_kb[: len(wedge), b] = orbits.star_of[neighbours]
            carry_kbmn[: len(wedge), b] = nearly_unitary(overlaps * (full[:, None] == full))

        def in_lanes(array: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(np.moveaxis(array.reshape(-1, LANES, *array.shape[1:]), 1, -1))

        carry_kbrmn = np.stack([carry_kbmn.real, carry_kbmn.imag], axis=2).astype(np.float32)
        self._tables = tuple(map(in_lanes, (rows_kmn, neighbour_kb, carry_kbrmn)))
        self._padded_shape = (count, count, padded)

    def bind(self, factors_br: np.ndarray, source_wr: np.ndarray, out_wr: np.ndarray) -> Callable[[], None]:
        """A call that adds the derivative of `source`, with the stencil's weights along each run's direction."""
        padded = np.zeros((source_wr.shape[1], *self._padded_shape), dtype=np.float32)
        work = np.zeros((5, *self._padded_shape[:2], LANES), dtype=np.float32)
        return partial(_differentiate, self.valence, *self._tables, factors_br, source_wr, padded, work, out_wr)

    def __call__(self, factors_b: np.ndarray, source_wr: np.ndarray) -> np.ndarray:
        """The derivative of wedge vectors, with these weights on the stencil's steps."""
        out_wr = np.zeros_like(source_wr)
        self.bind(np.outer(factors_b, np.ones(source_wr.shape[1])), source_wr, out_wr)()
        return out_wr
