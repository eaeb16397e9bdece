"""Takes a sector's wedge vectors to matrices on the frame at every k of the mesh, and back.

    D_ab(k) = Σ_mn c_am(k) δρ_mn(k) c*_bn(k)        h_mn(k) = Σ_ab c*_am(k) Σ_ab(k) c_bn(k)

c are the coefficients of `frame`, a and b its points, and m and n bands. D is the density matrix on the frame, and h a
self-energy Σ brought back to the bands. Both D and Σ are Hermitian, so only their *pairs* b ≤ a are kept.
"""

from collections.abc import Callable

import numpy as np

from ...model.sector import Sector
from ...runtime.compiled import compiled

# k-points that the loops take together, as a few vector registers. It only affects the speed.
LANES = 64
# What both loops read, for chunks c of lanes l: the most bands in each chunk, the wedge's row of each element, and the
# frame's coefficients with their real and imaginary parts along r.
Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


@compiled
def _to_pairs(chunks: np.ndarray, tables: Tables, state_w: np.ndarray, pairs_pk2: np.ndarray) -> None:
    """Set the pairs to D = c δρ c†, with real and imaginary parts side by side. Rows beyond the wedge read a zero."""
    counts_c, rows_cmnl, c_cranl = tables
    _, _, size, most, _ = c_cranl.shape
    density, left = np.zeros((2, most, most, LANES), np.float32), np.zeros((2, most, LANES), np.float32)
    real, imag = np.zeros(LANES, np.float32), np.zeros(LANES, np.float32)
    for chunk in chunks:
        count, c, first = counts_c[chunk], c_cranl[chunk], chunk * LANES
        for m in range(count):
            for n in range(count):
                for l in range(LANES):
                    own, mirrored = state_w[rows_cmnl[chunk, m, n, l]], state_w[rows_cmnl[chunk, n, m, l]]
                    density[0, m, n, l], density[1, m, n, l] = (own + mirrored) / 2, (own - mirrored) / 2
        for a in range(size):
            left.fill(0)
            for n in range(count):
                for m in range(count):
                    for l in range(LANES):
                        x, y, u, v = c[0, a, m, l], c[1, a, m, l], density[0, m, n, l], density[1, m, n, l]
                        left[0, n, l] += x * u - y * v
                        left[1, n, l] += x * v + y * u
            for b in range(a + 1):
                real.fill(0)
                imag.fill(0)
                for n in range(count):
                    for l in range(LANES):
                        x, y, u, v = left[0, n, l], left[1, n, l], c[0, b, n, l], c[1, b, n, l]
                        real[l] += x * u + y * v
                        imag[l] += y * u - x * v
                out = pairs_pk2[a * (a + 1) // 2 + b, 2 * first :]
                for l in range(LANES):
                    out[2 * l], out[2 * l + 1] = real[l], imag[l]


@compiled
def _from_pairs(chunks: np.ndarray, tables: Tables, pairs_pk2: np.ndarray, sums_w: np.ndarray) -> None:
    """Add c† Σ c = Z + Z† in real form, where Z comes from the lower triangle of Σ with half its diagonal."""
    counts_c, rows_cmnl, c_cranl = tables
    _, _, size, most, _ = c_cranl.shape
    total, right = np.zeros((2, most, most, LANES), np.float32), np.zeros((2, most, LANES), np.float32)
    real, imag = np.zeros(LANES, np.float32), np.zeros(LANES, np.float32)
    for chunk in chunks:
        count, c, first = counts_c[chunk], c_cranl[chunk], chunk * LANES
        total.fill(0)
        for a in range(size):
            right.fill(0)
            for b in range(a + 1):
                source = pairs_pk2[a * (a + 1) // 2 + b, 2 * first :]
                share = np.float32(0.5 if a == b else 1)
                for l in range(LANES):
                    real[l], imag[l] = share * source[2 * l], share * source[2 * l + 1]
                for n in range(count):
                    for l in range(LANES):
                        x, y, u, v = real[l], imag[l], c[0, b, n, l], c[1, b, n, l]
                        right[0, n, l] += x * u - y * v
                        right[1, n, l] += x * v + y * u
            for m in range(count):
                for n in range(count):
                    for l in range(LANES):
                        x, y, u, v = c[0, a, m, l], c[1, a, m, l], right[0, n, l], right[1, n, l]
                        total[0, m, n, l] += x * u + y * v
                        total[1, m, n, l] += x * v - y * u
        for m in range(count):
            for n in range(count):
                for l in range(LANES):
                    value = total[0, m, n, l] + total[0, n, m, l] + total[1, m, n, l] - total[1, n, m, l]
                    sums_w[rows_cmnl[chunk, m, n, l]] += value


class FrameMap:
    """Holds D of one wedge vector at a time, in `pairs_pk`. The two directions are each other's transpose."""

    def __init__(self, sector: Sector, c_kan: np.ndarray, parallel: Callable[..., None], threads: int) -> None:
        """`parallel(task, count)` calls task(0), task(1), … on the threads."""
        self.sector = sector
        self._parallel = parallel
        model, orbits = sector.model, sector.orbits
        points, size, most = c_kan.shape
        padded = -(-points // LANES) * LANES
        wedge_rows = np.full((len(orbits), most, most), sector.size, dtype=np.uint32)
        starts_w = model.layout.star_starts[sector.star_w]
        places = orbits.star_of[sector.point_w], sector.row_band_w - starts_w, sector.column_band_w - starts_w
        wedge_rows[places] = np.arange(sector.size)
        # δρ(g k) = D δρ(k) D†, so with c D in the place of c every k reads the block of its orbit's point.
        c_kan = c_kan @ model.sewing_at(
            sector.operations[orbits.operation_of], orbits.irreducible[orbits.star_of]
        ).astype(np.complex64)

        def in_lanes(array: np.ndarray, filling: int) -> np.ndarray:
            array = np.pad(array, [(0, padded - points)] + [(0, 0)] * (array.ndim - 1), constant_values=filling)
            return np.ascontiguousarray(np.moveaxis(array.reshape(-1, LANES, *array.shape[1:]), 1, -1))

        self._tables = (
            in_lanes(model.layout.counts, 0).max(axis=1),
            in_lanes(wedge_rows[orbits.star_of], sector.size),
            in_lanes(np.stack([c_kan.real, c_kan.imag], axis=1), 0),
        )
        self._shares = np.array_split(np.arange(padded // LANES), threads)
        # A length that is no power of two keeps the rows from sharing cache lines.
        self._pairs_pk2 = np.zeros((size * (size + 1) // 2, 2 * padded + 16), dtype=np.float32)
        self.pairs_pk = self._pairs_pk2.view(np.complex64)[:, :points]
        self._state_w = np.zeros(sector.size + 1, np.float32)
        self._sums_tw = np.zeros((threads, sector.size + 1), np.float32)
        self._members_w = sector.weight_w * points

    def spread(self, state_w: np.ndarray) -> None:
        """Set `pairs_pk` to c δρ c†."""
        self._state_w[:-1] = state_w
        self._parallel(
            lambda t: _to_pairs(self._shares[t], self._tables, self._state_w, self._pairs_pk2), len(self._shares)
        )

    def gather(self) -> np.ndarray:
        """The symmetric part of c† Σ c as a wedge vector, for the Σ in `pairs_pk`."""
        self._sums_tw.fill(0)
        self._parallel(
            lambda t: _from_pairs(self._shares[t], self._tables, self._pairs_pk2, self._sums_tw[t]), len(self._shares)
        )
        return self.sector.symmetrizer @ (self._sums_tw.sum(axis=0)[:-1] / self._members_w)
