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
import scipy.fft

from ...crystal.mesh import shortest_images
from ...model.sector import Sector
from ..dense.exchange import DenseExchange
from ..dense.unfolded import UnfoldedExchange
from .frame_map import FrameMap

# Points of the mesh, over all pairs, that go through an FFT together while they are in the cache: about 0.5 MB.
# It only affects the speed.
FFT_BLOCK = 60_000


@dataclass(frozen=True)
class FrameExchange:
    """K_frame on one mesh: the results of `Frame.coefficients` and `Frame.interaction`."""

    c_kan: np.ndarray
    interaction_pR: np.ndarray


class _Side:
    """One of the two meshes."""

    def __init__(
        self, sector: Sector, form: FrameExchange, pairs_p: np.ndarray, parallel: Callable, threads: int
    ) -> None:
        self.mesh = sector.model.geometry.mesh
        self.interaction_pR = form.interaction_pR[pairs_p]
        self.map = FrameMap(sector, form.c_kan, parallel, threads)
        self.pairs_pk = self.map.pairs_pk

    def transform(self, pairs: slice, inverse: bool = False) -> None:
        """Fourier transform some pairs in place: from k to lattice vectors, or back if `inverse`."""
        box = self.pairs_pk[pairs].reshape(-1, *self.mesh.size)
        found = (scipy.fft.ifftn if inverse else scipy.fft.fftn)(box, axes=(1, 2, 3), overwrite_x=True)
        if not np.may_share_memory(found, self.pairs_pk):
            self.pairs_pk[pairs] = found.reshape(len(box), -1)


class TwoMeshExchange:
    """The compressed K_X on the wedge vectors of a sector.

    A product takes δρ to the frame and then to real space. There it multiplies by the frame's interaction, adds the
    short-range rest for the near cells, and goes back the same way. `exact` is the dense K_X of the coarse mesh.
    """

    def __init__(
        self,
        sector: Sector,
        points_ac: np.ndarray,
        fine: FrameExchange,
        coarse: FrameExchange,
        exact: DenseExchange | UnfoldedExchange,
        threads: int,
    ) -> None:
        self._pool = ThreadPoolExecutor(threads)
        self._threads = threads
        # The point of each row and column of D, whose spinors have two rows to a point.
        a, b = np.array(np.tril_indices(fine.c_kan.shape[1])) // (fine.c_kan.shape[1] // len(points_ac))
        pairs_p = a * (a + 1) // 2 + b
        self._fine = _Side(sector, fine, pairs_p, self._parallel, threads)
        self._coarse = _Side(exact.sector, coarse, pairs_p, self._parallel, threads)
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
        self._places_pR = np.ravel_multi_index(tuple(np.moveaxis(cells_pRc, 2, 0)), mesh.size, mode="wrap")
        shift = (np.array(mesh.shift) / mesh.size - np.array(self._coarse.mesh.shift) / size) / 2
        self._phases_pR = np.exp(-2j * np.pi * (cells_pRc @ shift)).astype(np.complex64)
        self._ratio = np.float32(len(mesh) / len(self._coarse.mesh))
        length = max(1, FFT_BLOCK // len(mesh))
        self._blocks = [slice(start, start + length) for start in range(0, len(a), length)]

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state."""

        def apply() -> None:
            for state_w, potential_w in zip(state_wr.T, potential_wr.T, strict=True):
                potential_w[:] = self(state_w) if state_w.any() else 0

        return apply

    def suits_blas(self, runs: int) -> bool:
        """The convolution has threads of its own."""
        return False

    def __call__(self, state_w: np.ndarray, short_range: bool = True) -> np.ndarray:
        """Apply K_X to one wedge vector. Without `short_range`, apply K_frame alone."""
        fine, coarse = self._fine, self._coarse
        fine.map.spread(state_w)
        self._for_blocks(fine.transform)
        coarse.pairs_pk[:] = np.take_along_axis(fine.pairs_pk, self._places_pR, axis=1) * self._phases_pR / self._ratio
        rest_pR = self._short_range_rest() * self._phases_pR.conj() * (self._ratio * short_range)

        def back(pairs: slice) -> None:
            block = fine.pairs_pk[pairs]
            block *= fine.interaction_pR[pairs]
            for row, places, rest in zip(block, self._places_pR[pairs], rest_pR[pairs], strict=True):
                np.add.at(row, places, rest)
            fine.transform(pairs, inverse=True)

        self._for_blocks(back)
        return fine.map.gather()

    def _short_range_rest(self) -> np.ndarray:
        """Apply K_X − K_frame on the coarse mesh, from and to its pairs in real space."""
        coarse = self._coarse
        every = slice(None)
        coarse.transform(every, inverse=True)
        self._density[:, 0] = coarse.map.gather()
        self._apply_exact()
        coarse.map.spread(self._density[:, 0])
        coarse.transform(every)
        coarse.pairs_pk *= coarse.interaction_pR
        coarse.transform(every, inverse=True)
        coarse.map.spread(self._potential[:, 0] - coarse.map.gather())
        coarse.transform(every)
        return coarse.pairs_pk

    def _for_blocks(self, task: Callable[[slice], None]) -> None:
        def share(thread: int) -> None:
            for pairs in self._blocks[thread :: self._threads]:
                task(pairs)

        self._parallel(share, self._threads)

    def _parallel(self, task: Callable[[int], None], count: int) -> None:
        others = [self._pool.submit(task, index) for index in range(1, count)]
        task(0)
        for other in others:
            other.result()
