"""Takes a sector's wedge vectors to matrices on the frame at every k of the mesh, and back.

    D_ab(k) = Σ_mn c_am(k) δρ_mn(k) c*_bn(k)        h_mn(k) = Σ_ab c*_am(k) Σ_ab(k) c_bn(k)

c are the coefficients of `frame`, a and b its points, and m and n bands. D is the density matrix on the frame, and h a
self-energy Σ brought back to the bands. Both D and Σ are Hermitian, so only their *pairs* b ≤ a are kept.

The BSE has only the elements across the gap. With s for the side that has fewer bands and o for the other, that is

    D = Y c_s† + c_s Y†        with Y = c_o δρ_os,        and        h_os = c_o† (Σ c_s).
"""

import numpy as np

from ...model.sector import Sector
from ...runtime.compiled import compiled, inner
from ...runtime.lanes import LANES, aligned_zeros, conjugate, load, plus_product, prefetch, store, transpose, zero
from ...runtime.team import Team

# What both loops read, for chunks c of k-points, which are the lanes l: the first and the last band of each chunk, the
# orbit of each k, the two bands of each element of δρ, the frame's coefficients, and the two points of each pair.
Tables = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
# The number of full bands if only the elements across the gap count, and otherwise this.
WHOLE = -1


@inner
def _multiply(left_ij: np.ndarray, right_nj: np.ndarray, out_in: np.ndarray, is_lower: bool) -> None:
    """Set out = left right†, or at least its lower triangle. Four sums at a time share what they load."""
    rows, columns = len(left_ij), len(right_nj)
    for row in range(0, rows, 2):
        next_row = min(row + 1, rows - 1)
        for column in range(0, next_row + 1 if is_lower else columns, 2):
            next_column = min(column + 1, columns - 1)
            first = second = third = fourth = zero()
            for j in range(left_ij.shape[1]):
                upper, lower = load(left_ij, (row, j)), load(left_ij, (next_row, j))
                near, far = load(right_nj, (column, j)), load(right_nj, (next_column, j))
                first, second = plus_product(first, upper, near), plus_product(second, upper, far)
                third, fourth = plus_product(third, lower, near), plus_product(fourth, lower, far)
            store(out_in, (row, column), first)
            store(out_in, (row, next_column), second)
            store(out_in, (next_row, column), third)
            store(out_in, (next_row, next_column), fourth)


@inner
def _fetch_ahead(pairs_gk: np.ndarray, c_cx: np.ndarray, chunk: int, group: int) -> None:
    """Ask for one group's share of what the next chunk needs. The processor does not foresee so many streams."""
    for l in range(LANES):
        prefetch(pairs_gk, (group, (chunk + 1) * LANES + l))
    for x in range(group, c_cx.shape[1], len(pairs_gk)):
        prefetch(c_cx, (chunk + 1, x))


@compiled
def _to_elements(rows_xl: np.ndarray, state_w: np.ndarray, elements_x: np.ndarray) -> None:
    """From the real form to complex elements. The lanes of `rows_xl` are their own rows and the transposed ones."""
    half = np.float32(0.5)
    for x in range(len(rows_xl)):
        for l in range(LANES):
            own, mirrored = state_w[rows_xl[x, l]], state_w[rows_xl[x, LANES + l]]
            elements_x[x, l], elements_x[x, LANES + l] = half * (own + mirrored), half * (own - mirrored)


@compiled
def _from_elements(rows_xl: np.ndarray, elements_tx: np.ndarray, sums_w: np.ndarray) -> None:
    """The way back, for the sum of all threads' conjugate elements."""
    for x in range(len(rows_xl)):
        for thread in range(1, len(elements_tx)):
            store(elements_tx, (0, x), load(elements_tx, (0, x)) + load(elements_tx, (thread, x)))
        for l in range(LANES):
            real, imaginary = elements_tx[0, x, l], elements_tx[0, x, LANES + l]
            own, mirrored = rows_xl[x, l], rows_xl[x, LANES + l]
            sums_w[mirrored] = real + imaginary
            sums_w[own] = real if own == mirrored else real - imaginary


@compiled
def _to_pairs(
    chunks: np.ndarray, tables: Tables, full: int, spare: np.ndarray, elements_og: np.ndarray, pairs_gk: np.ndarray
) -> None:
    """Set the pairs to D = c δρ c†."""
    ranges_c, orbits_cl, bands_e, c_can, points_p = tables
    size = c_can.shape[1]
    c_cx = c_can.reshape(len(c_can), -1, 2 * LANES)
    every, lower = np.bool_(False), np.bool_(True)  # as variables, or `_multiply` would be compiled for each
    density_mn, factors_aj, square_ab, tile_p = spare[0], spare[1, :size, :-1], spare[2, :, :-1], spare[3, 0]
    for chunk in chunks:
        low, high = ranges_c[chunk]
        c_an = c_can[chunk]
        for group in range(elements_og.shape[1]):
            for l in range(LANES):
                store(tile_p, l, load(elements_og, (orbits_cl[chunk, l], group)))
            transpose(tile_p, 0, tile_p, 0)
            for l in range(LANES):
                m, n = bands_e[group * LANES + l]
                store(density_mn, (n, m), conjugate(load(tile_p, l)))
                store(density_mn, (m, n), load(tile_p, l))
        if full == WHOLE:
            _multiply(c_an[:, low:high], density_mn[low:high, low:high], factors_aj, every)
            _multiply(factors_aj[:, : high - low], c_an[:, low:high], square_ab, lower)
        else:
            first, few, start, stop = (
                (full, high - full, low, full) if high - full <= full - low else (low, full - low, full, high)
            )
            _multiply(c_an[:, start:stop], density_mn[first : first + few, start:stop], factors_aj, every)
            # The columns Y, c_s and Y side by side, so that one product gives both terms.
            for a in range(size):
                for s in range(few):
                    store(factors_aj, (a, few + s), load(c_an, (a, first + s)))
                    store(factors_aj, (a, 2 * few + s), load(factors_aj, (a, s)))
            _multiply(factors_aj[:, : 2 * few], factors_aj[:, few : 3 * few], square_ab, lower)
        for group in range(len(pairs_gk)):
            for l in range(LANES):
                a, b = points_p[group * LANES + l]
                store(tile_p, l, load(square_ab, (a, b)))
            transpose(tile_p, 0, pairs_gk, (group, chunk * LANES))
            _fetch_ahead(pairs_gk, c_cx, chunk, group)


@compiled
def _from_pairs(
    chunks: np.ndarray, tables: Tables, full: int, spare: np.ndarray, pairs_gk: np.ndarray, elements_og: np.ndarray
) -> None:
    """Add the conjugate of c† Σ c. The products are those of the transposes: Tᵀ = cᵀ Σᵀ, and hᵀ = Tᵀ c*."""
    ranges_c, orbits_cl, bands_e, c_can, points_p = tables
    size = c_can.shape[1]
    c_cx = c_can.reshape(len(c_can), -1, 2 * LANES)
    every, lower = np.bool_(False), np.bool_(True)  # as variables, or `_multiply` would be compiled for each
    found_mn, halves_na, square_ab, tile_p = spare[0], spare[1, :, :size], spare[2, :size, :size], spare[3, 0]
    for chunk in chunks:
        low, high = ranges_c[chunk]
        c_na = c_can[chunk].transpose(1, 0, 2)
        for group in range(len(pairs_gk)):
            transpose(pairs_gk, (group, chunk * LANES), tile_p, 0)
            _fetch_ahead(pairs_gk, c_cx, chunk, group)
            for l in range(LANES):
                a, b = points_p[group * LANES + l]
                element = load(tile_p, l)
                if a == b:
                    # Cutting out the near cells leaves it an imaginary part, which the way there would never make.
                    element = (element + conjugate(element)) * np.float32(0.5)
                store(spare, (2, b, a), element)
                store(spare, (2, a, b), conjugate(element))
        if full == WHOLE:
            _multiply(c_na[low:high], square_ab, halves_na, every)
            _multiply(halves_na[: high - low], c_na[low:high], found_mn[low:, low:], lower)
        elif high - full <= full - low:
            _multiply(c_na[full:high], square_ab, halves_na, every)
            _multiply(halves_na[: high - full], c_na[low:full], found_mn[full:, low:], every)
        else:
            _multiply(c_na[low:full], square_ab, halves_na, every)
            _multiply(c_na[full:high], halves_na[: full - low], found_mn[full:, low:], every)
        for group in range(elements_og.shape[1]):
            for l in range(LANES):
                m, n = bands_e[group * LANES + l]
                store(tile_p, l, load(found_mn, (m, n)))
            transpose(tile_p, 0, tile_p, 0)
            for l in range(LANES):
                place = orbits_cl[chunk, l], group
                store(elements_og, place, load(elements_og, place) + load(tile_p, l))


class FrameMap:
    """Holds D of one wedge vector at a time. The two directions are each other's transpose.

    `pairs_gk` is [group, k], and its lanes are the pairs of a group. With `is_across_gap`, the other elements of δρ and
    of h count as zero.
    """

    def __init__(self, sector: Sector, c_kan: np.ndarray, team: Team, is_across_gap: bool) -> None:
        self.sector = sector
        self._team = team
        points, size, _ = c_kan.shape
        chunks = -(-points // LANES)
        layout = sector.model.layout
        lowest = int(layout.star_starts.min())
        starts_k = layout.star_starts[sector.model.geometry.stars.star_of] - lowest
        stops_k = starts_k + layout.counts
        bands = int(stops_k.max())
        self._full = sector.model.window.valence_bands - lowest if is_across_gap else WHOLE

        # The last chunk is filled with points that have no states.
        padding = 0, chunks * LANES - points
        starts_cl, stops_cl = (np.pad(each, padding, mode="edge").reshape(-1, LANES) for each in (starts_k, stops_k))
        orbits = sector.orbits
        wedge_rows = np.full((len(orbits) + 1, bands + 1, bands + 1), sector.size, dtype=np.uint32)
        places = orbits.star_of[sector.point_w], sector.row_band_w - lowest, sector.column_band_w - lowest
        wedge_rows[places] = np.arange(sector.size)
        orbits_cl = np.pad(orbits.star_of, padding, constant_values=len(orbits)).reshape(-1, LANES)
        # The last group is filled with a pair that lies outside the frame.
        points_p = np.transpose(np.tril_indices(size))
        points_p = np.pad(points_p, ((0, -len(points_p) % LANES), (0, 0)), constant_values=size + 1)
        ranges_c = np.c_[starts_cl.min(axis=1), stops_cl.max(axis=1)]
        bands_e = np.transpose(np.tril_indices(bands))
        if is_across_gap:
            bands_e = bands_e[(bands_e[:, 0] >= self._full) & (bands_e[:, 1] < self._full)]
        bands_e = np.pad(bands_e, ((0, -len(bands_e) % LANES), (0, 0)), constant_values=bands)
        m, n = bands_e.T
        # Elements that a point does not have get the row beyond the wedge, which reads as zero.
        self._rows_xl = np.hstack([each.reshape(-1, LANES) for each in (wedge_rows[:, m, n], wedge_rows[:, n, m])])
        c_can = self._coefficients(c_kan, starts_k, aligned_zeros(chunks, size, bands))
        self._tables = ranges_c, orbits_cl, np.ascontiguousarray(bands_e), c_can, np.ascontiguousarray(points_p)
        self._shares = np.array_split(np.arange(chunks), team.size)
        # A length that is no power of two keeps the rows from sharing cache lines.
        self.pairs_gk = aligned_zeros(len(points_p) // LANES, chunks * LANES + 1)
        width = max(size + 3, 2 * bands + 1, LANES) | 1
        self._spares = [aligned_zeros(4, width, width) for _ in range(team.size)]
        self._state_w, self._sums_w = np.zeros((2, sector.size + 1), np.float32)
        self._elements_tog = aligned_zeros(team.size, len(wedge_rows), len(bands_e) // LANES)
        self._elements_tx = self._elements_tog.reshape(team.size, -1, 2 * LANES)
        self._members_w = sector.weight_w * points

    def _coefficients(self, c_kan: np.ndarray, starts_k: np.ndarray, c_can: np.ndarray) -> np.ndarray:
        """Fill `c_can`, in which each band has one place at all k.

        δρ(g k) = D δρ(k) D†, so with c D in the place of c every k reads the block of its orbit's point.
        """
        model, orbits = self.sector.model, self.sector.orbits
        for start in np.unique(starts_k):
            own = np.flatnonzero(starts_k == start)
            for points in np.array_split(own, len(own) // 2000 + 1):
                sewing_kmn = model.sewing_at(
                    self.sector.operations[orbits.operation_of[points]], orbits.irreducible[orbits.star_of[points]]
                )
                turned_kan = (c_kan[points] @ sewing_kmn.astype(np.complex64))[..., : c_can.shape[2] - start]
                bands = slice(start, start + turned_kan.shape[2])
                c_can[points // LANES, :, bands, points % LANES] = turned_kan.real
                c_can[points // LANES, :, bands, LANES + points % LANES] = turned_kan.imag
        return c_can

    def spread(self, state_w: np.ndarray) -> None:
        """Set `pairs_gk` to c δρ c†."""
        self._state_w[:-1] = state_w
        _to_elements(self._rows_xl, self._state_w, self._elements_tx[0])

        def share(t: int) -> None:
            _to_pairs(self._shares[t], self._tables, self._full, self._spares[t], self._elements_tog[0], self.pairs_gk)

        self._team.run(share)

    def gather(self) -> np.ndarray:
        """The symmetric part of c† Σ c as a wedge vector, for the Σ in `pairs_gk`."""

        def share(t: int) -> None:
            sums_og = self._elements_tog[t]
            sums_og.fill(0)
            _from_pairs(self._shares[t], self._tables, self._full, self._spares[t], self.pairs_gk, sums_og)

        self._team.run(share)
        _from_elements(self._rows_xl, self._elements_tx, self._sums_w)
        return self.sector.symmetrizer @ (self._sums_w[:-1] / self._members_w)
