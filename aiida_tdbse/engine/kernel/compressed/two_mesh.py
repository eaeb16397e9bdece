"""The screened exchange on a dense mesh of N k-points, at a cost of N log N.

    K_X = K_frame + Pᵀ (K_X − K_frame)_coarse P

On the points a and b of the frame, the exchange is a product in real space, Σ_ab(R) = −W_ab(R) δρ_ab(R), where R is the
lattice vector between their cells. So K_frame is a convolution over k, which FFTs take. That form is exact at long
range. What it lacks has a short range, so a coarse mesh holds it: P keeps δρ_ab(R) for the R inside the coarse mesh's
supercell. The split by range follows Rohlfing and Louie, Phys. Rev. B 62, 4927 (2000), Sec. II D. Both parts are
symmetric, so the energy is conserved, and on the coarse mesh itself the sum is the dense kernel.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ...crystal.mesh import shortest_images
from ...model.sector import Sector
from ...runtime.compiled import compiled
from ...runtime.fourier import Fourier
from ...runtime.lanes import LANES
from ..dense.exchange import DenseExchange
from ..dense.unfolded import UnfoldedExchange
from .frame_map import FrameMap


@dataclass(frozen=True)
class FrameExchange:
    """K_frame on one mesh: the results of `Frame.coefficients` and `Frame.interaction`."""

    c_kan: np.ndarray
    interaction_pR: np.ndarray


@compiled
def _scale(pairs_R: np.ndarray, factors_Rl: np.ndarray) -> None:
    for cell in range(len(factors_Rl)):
        for l in range(LANES):
            pairs_R[cell, l] *= factors_Rl[cell, l]
            pairs_R[cell, LANES + l] *= factors_Rl[cell, l]


class _Side:
    """One of the two meshes. In real space, its pairs have the order of `Fourier`."""

    def __init__(self, frame_map: FrameMap, interaction_pR: np.ndarray, pairs_p: np.ndarray) -> None:
        self.map = frame_map
        self.mesh = frame_map.sector.model.geometry.mesh
        self.fourier = Fourier(self.mesh.size)
        groups = len(frame_map.pairs_gk)
        # With the factor 1/N of the way back.
        self._interaction_gRl = np.zeros((groups, len(self.mesh), LANES), dtype=np.float32)
        for pair, own in enumerate(pairs_p):
            self._interaction_gRl[pair // LANES, self.fourier.places_R, pair % LANES] = interaction_pR[own] / len(
                self.mesh
            )

    def attract(self, group: int) -> None:
        """Multiply a group of pairs by the interaction in real space."""
        _scale(self.map.pairs_gk[group], self._interaction_gRl[group])

    def places(self, cells_pR: np.ndarray) -> np.ndarray:
        """Where the real part of each pair is in the flat `pairs_gk`, at its cells with these numbers."""
        pairs_p = np.arange(len(cells_pR))[:, None]
        index = pairs_p // LANES, self.fourier.places_R[cells_pR], pairs_p % LANES
        return np.ravel_multi_index(index, self.map.pairs_gk.shape)

    def read(self, places_pR: np.ndarray) -> np.ndarray:
        """The complex values at these places."""
        flat = self.map.pairs_gk.reshape(-1)
        return flat.take(places_pR) + np.complex64(1j) * flat.take(places_pR + LANES)

    def add(self, places_pR: np.ndarray, values_pR: np.ndarray) -> None:
        """Add complex values at these places, which may repeat."""
        flat = self.map.pairs_gk.reshape(-1)
        np.add.at(flat, places_pR.ravel(), values_pR.real.ravel())
        np.add.at(flat, places_pR.ravel() + LANES, values_pR.imag.ravel())


class TwoMeshExchange:
    """The compressed K_X on the wedge vectors of a sector.

    A product takes δρ to the frame and then to real space. There it multiplies by the frame's interaction, adds the
    short-range rest for the near cells, and goes back the same way. `exact` is the dense K_X of the coarse mesh.
    With `is_across_gap`, only those elements are read and given.
    """

    def __init__(
        self,
        sector: Sector,
        points_ac: np.ndarray,
        fine: FrameExchange,
        coarse: FrameExchange,
        exact: DenseExchange | UnfoldedExchange,
        threads: int,
        is_across_gap: bool,
    ) -> None:
        self._pool = ThreadPoolExecutor(threads)
        self._threads = threads
        # The point of each row and column of D, whose spinors have two rows to a point.
        a, b = np.array(np.tril_indices(fine.c_kan.shape[1])) // (fine.c_kan.shape[1] // len(points_ac))
        pairs_p = a * (a + 1) // 2 + b
        fine_map = FrameMap(sector, fine.c_kan, self._parallel, threads, is_across_gap)
        coarse_map = FrameMap(exact.sector, coarse.c_kan, self._parallel, threads, is_across_gap=False)
        self._fine = _Side(fine_map, fine.interaction_pR, pairs_p)
        self._coarse = _Side(coarse_map, coarse.interaction_pR, pairs_p)
        self._density, self._potential = np.zeros((2, exact.sector.size, 1))
        self._apply_exact = exact.bind(self._density, self._potential)

        mesh = self._fine.mesh
        size = np.array(self._coarse.mesh.size)
        cells_Rc = np.indices(self._coarse.mesh.size).reshape(3, -1).T
        apart_pc = points_ac[a] - points_ac[b]
        supercell = sector.model.geometry.crystal.cell * size[:, None]
        # Of each cell's images under the coarse supercell, the one that brings the pair's points closest.
        nearest = [shortest_images(supercell, (cells_Rc - apart) / size) * size + apart for apart in apart_pc]
        cells_pRc = np.rint(nearest).astype(int)
        near_pR = np.ravel_multi_index(tuple(np.moveaxis(cells_pRc, 2, 0)), mesh.size, mode="wrap")
        self._near_pR = self._fine.places(near_pR)
        self._all_pR = self._coarse.places(np.tile(np.arange(len(cells_Rc)), (len(a), 1)))
        shift = (np.array(mesh.shift) / mesh.size - np.array(self._coarse.mesh.shift) / size) / 2
        self._phases_pR = np.exp(-2j * np.pi * (cells_pRc @ shift)).astype(np.complex64)

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state."""

        def apply() -> None:
            for state_w, potential_w in zip(state_wr.T, potential_wr.T, strict=True):
                potential_w[:] = self(state_w) if state_w.any() else 0

        return apply

    def suits_blas(self, runs: int) -> bool:
        """The convolution has threads of its own."""
        return False

    def __call__(self, state_w: np.ndarray) -> np.ndarray:
        """Apply K_X to one wedge vector."""
        fine, coarse = self._fine, self._coarse
        fine.map.spread(state_w)
        self._for_groups(fine, fine.fourier.forward)
        coarse.map.pairs_gk.fill(0)
        coarse.add(self._all_pR, fine.read(self._near_pR) * self._phases_pR / np.float32(len(fine.mesh)))
        self._apply_short_range_rest()
        self._for_groups(fine, attracts=True)
        fine.add(self._near_pR, coarse.read(self._all_pR) * self._phases_pR.conj() / np.float32(len(coarse.mesh)))
        self._for_groups(fine, fine.fourier.backward)
        return fine.map.gather()

    def _apply_short_range_rest(self) -> None:
        """Apply K_X − K_frame on the coarse mesh, from and to its pairs in real space."""
        coarse = self._coarse
        self._for_groups(coarse, coarse.fourier.backward)
        self._density[:, 0] = coarse.map.gather()
        self._apply_exact()
        coarse.map.spread(self._density[:, 0])
        self._for_groups(coarse, coarse.fourier.forward, attracts=True)
        self._for_groups(coarse, coarse.fourier.backward)
        coarse.map.spread(self._potential[:, 0] - coarse.map.gather())
        self._for_groups(coarse, coarse.fourier.forward)

    def _for_groups(
        self, side: _Side, task: Callable[[np.ndarray], None] | None = None, attracts: bool = False
    ) -> None:
        def share(thread: int) -> None:
            for group in range(thread, len(side.map.pairs_gk), self._threads):
                if task:
                    task(side.map.pairs_gk[group])
                if attracts:
                    side.attract(group)

        self._parallel(share, self._threads)

    def _parallel(self, task: Callable[[int], None], count: int) -> None:
        others = [self._pool.submit(task, index) for index in range(1, count)]
        task(0)
        for other in others:
            other.result()
