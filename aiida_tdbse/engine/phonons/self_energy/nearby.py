"""The part of the self-energy from the states of about the same energy, which is all of Im Σ.

No smearing is chosen: each term is averaged over the cell of its k′, with the bands of `cell_bands`. Near k itself that
is not enough, and the fine points of `block` take over. For Re Σ, the energies in a cell are taken as a Gaussian.
"""

from collections.abc import Callable

import numpy as np

from ..fitted_couplings import FittedCouplings
from ..force_constants import ForceConstants
from .block import Block
from .cell_bands import CellBands
from .final_states import BlockTerms, FinalStates, principal
from .listing import REACH, Listing, nearness
from .thermal import bose

# The least width of a δ, which is about 0.05 meV.
SHARPEST = 2e-6


class NearbyStates:
    """Their part of Σ, at the irreducible points of the mesh of `couplings`."""

    def __init__(
        self,
        phonons: ForceConstants,
        couplings: FittedCouplings,
        cells: CellBands,
        listing: Listing,
        temperatures_t: np.ndarray,
    ) -> None:
        self._couplings, self._cells, self._listing, self._geometry = couplings, cells, listing, cells.geometry
        self._block = Block(phonons, cells.shape)
        self._quanta_qvt, self._block_quanta_pvt = (
            np.ascontiguousarray(np.moveaxis(bose(frequencies, temperatures_t), 0, -1))
            for frequencies in (couplings.frequencies_qv, self._block.frequencies_pv)
        )
        self._is_far_q = ~np.isin(np.arange(len(couplings.mesh)), couplings.mesh.index(cells.shape.steps_bc))

    def __call__(
        self, star: int, bands: np.ndarray, visit: Callable[[np.ndarray, FinalStates], None] = lambda *_: None
    ) -> np.ndarray:
        """Σ in Ha as [band, mode, temperature]. `bands` must hold whole degenerate sets, which share their mean.

        `visit` is shown the bands of each set with each part of its sum, at the first temperature.
        """
        mesh, block, cells = self._couplings.mesh, self._block, self._cells
        point, bands = int(self._geometry.stars.irreducible[star]), bands - cells.bands.start
        points_b = mesh.index(mesh.points[point] + cells.shape.steps_bc)
        own_p = block.cells_p == block.middle
        energies_pm = np.empty((len(own_p), cells.qp_kn.shape[1]))
        energies_pm[own_p], overlaps_pnm = cells.with_overlaps(star, block.offsets_pa[own_p])
        for cell in np.delete(np.arange(len(points_b)), block.middle):
            energies_pm[block.cells_p == cell] = cells.energies(points_b[cell], block.offsets_pa[block.cells_p == cell])
        spreads_pm = block.squared_spreads(energies_pm)
        sums: list[np.ndarray] = []
        while len(sums) < len(bands):
            equal = np.flatnonzero(cells.means_knn[star, bands[len(sums)]])
            states = self._listing.state_kn[point, equal]
            near = self._near(states, points_b, energies_pm, spreads_pm, overlaps_pnm[:, equal].mean(axis=1))
            far, first = self._far(states), near.at(0, len(mesh))
            for finals in (first, far):
                visit(equal + cells.bands.start, finals)
            others = [near.at(t, len(mesh)).total() for t in range(1, self._quanta_qvt.shape[2])]
            sums += [np.hstack([first.total(), *others]) + far.total()] * len(equal)
        return np.array(sums) / len(mesh)

    def _far(self, states: np.ndarray) -> FinalStates:
        """The terms of all cells outside the block, for a degenerate set."""
        listing, cells, energy = self._listing, self._cells, self._listing.qp_s[states[0]]
        after = listing.around(energy)
        q_s, own = self._couplings.transfers(after, states[0]), (listing.stars_s[after], listing.bands_s[after])
        squares_sv = np.mean([abs(each) ** 2 for each in self._couplings.from_several(after, states)], axis=0)
        squares_sv *= self._is_far_q[q_s, None]
        weights_s = listing.shares_s[after] * nearness(energy - listing.qp_s[after])
        centres_s, variances_s = cells.centres_kn[own][:, None], cells.variances_kn[own][:, None]
        frequencies_sv = self._couplings.frequencies_qv[q_s]
        above_sv, below_sv = (
            weights_s[:, None] * principal(final_sv - centres_s, variances_s)
            + 1j * np.pi * cells.density(*own, final_sv)
            for final_sv in (energy + frequencies_sv, energy - frequencies_sv)
        )
        places = listing.states.points_s[after], listing.is_full_s[after]
        return FinalStates(*places, frequencies_sv, self._quanta_qvt[q_s], squares_sv * above_sv, squares_sv * below_sv)

    def _near(
        self,
        states: np.ndarray,
        points_b: np.ndarray,
        energies_pm: np.ndarray,
        spreads_pm: np.ndarray,
        own_overlaps_pm: np.ndarray,
    ) -> BlockTerms:
        """The terms of the block. The field of a phonon takes each point's own q, and the rest of g that of a cell."""
        block, listing = self._block, self._listing
        overlaps_bm, squares_bmv = self._to_neighbours(states, points_b)
        rest_bmv = squares_bmv - overlaps_bm[..., None] * block.fields_bv[:, None]
        overlaps_pm = overlaps_bm[block.cells_p]
        overlaps_pm[block.cells_p == block.middle] = own_overlaps_pm

        differences_pm = listing.qp_s[states[0]] - energies_pm
        is_within_pm = abs(differences_pm) < REACH + 2 * np.sqrt(spreads_pm)
        points, bands = np.nonzero(is_within_pm & (block.volumes_p[:, None] > 0))
        squares_sv = rest_bmv[block.donors_p[points], bands] * block.scales_pv[points]
        squares_sv = (squares_sv + overlaps_pm[points, bands, None] * block.fields_pv[points]).clip(0)
        squares_sv *= block.volumes_p[points, None]
        differences_s = differences_pm[points, bands]
        gains_dsv = np.multiply.outer([1, -1], block.frequencies_pv[points])
        (top, bottom), finals_dsv = self._band_edges(energies_pm), listing.qp_s[states[0]] + gains_dsv
        return BlockTerms(
            points_s=points_b[block.cells_p[points]],
            is_full_s=listing.is_full_n[bands],
            weights_s=listing.is_fitted_n[bands] * nearness(differences_s),
            frequencies_sv=block.frequencies_pv[points],
            quanta_svt=self._block_quanta_pvt[points],
            squares_sv=squares_sv,
            variances_sv=spreads_pm[points, bands, None] + block.spreads_pv[points] + SHARPEST**2,
            misses_dsv=differences_s[:, None] + gains_dsv,
            depths_dsv=np.minimum(finals_dsv - top, bottom - finals_dsv),
        )

    def _band_edges(self, energies_pm: np.ndarray) -> tuple[float, float]:
        """The valence top and the conduction bottom, among the points of the mesh and those of a block."""
        known_pm, is_full_m = np.r_[energies_pm, self._cells.qp_kn], self._listing.is_full_n
        return known_pm[:, is_full_m].max(initial=-np.inf), known_pm[:, ~is_full_m].min(initial=np.inf)

    def _to_neighbours(self, states: np.ndarray, points_b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared overlaps and couplings of a degenerate set with the block's cells, as means over equal levels."""
        states_bm = self._listing.state_kn[points_b]
        is_listed_bm = states_bm >= 0
        steps_sc, after = self._cells.shape.steps_bc[np.nonzero(is_listed_bm)[0]], states_bm[is_listed_bm]
        squares_bmv = np.zeros((*states_bm.shape, 1 + self._quanta_qvt.shape[1]))
        for state, couplings_sv in zip(states, self._couplings.from_several(after, states), strict=True):
            both_sv = np.c_[self._couplings.overlaps(after, state, steps_sc), couplings_sv]
            squares_bmv[is_listed_bm] += abs(both_sv) ** 2 / len(states)
        squares_bmv = self._cells.means_knn[self._geometry.stars.star_of[points_b]] @ squares_bmv
        return squares_bmv[..., 0], squares_bmv[..., 1:]
