"""The compressed exchange of format 1, which is only read: a fit of the pair densities to many points in the cell.

With ρ_mi(Q) ≈ Σ_μ ψ*_mk(r_μ) ψ_ik′(r_μ) ζ_μ(Q), the exchange is Σ(μ, ν, R) = −W(μ, ν, R) δρ(μ, ν, R) between the points
r_μ and r_ν of cells a lattice vector R apart.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...model.hermitian import to_complex, to_real
from ...model.sector import Sector

# Rows of the matrix between the points that go through the FFT together. It only affects speed and memory.
STRIP = 8
MESH_AXES = (0, 1, 2)


@dataclass(frozen=True)
class Convolution:
    """The states at the points r_μ, and the interaction between those points."""

    values_knm: np.ndarray  # ψ_nk(r_μ), padded with zeros to one number of bands
    interaction_Rmn: np.ndarray  # −W/NΩ, with the mesh's three axes first. It is real, which makes K symmetric.

    def __call__(self, density_kij: np.ndarray, threads: int) -> np.ndarray:
        """Apply K_X to the Hermitian blocks of δρ at all k, which are padded like the values."""
        left_kmj = self.values_knm.transpose(0, 2, 1) @ density_kij.astype(np.complex64)
        conjugate_knm = self.values_knm.conj()

        def strip(start: int) -> np.ndarray:
            """Some rows of the lower triangle, with half of their diagonal block."""
            stop = start + STRIP
            rows = slice(start, stop)
            interaction = self.interaction_Rmn[..., rows, :stop]
            pairs = (left_kmj[:, rows] @ conjugate_knm[..., :stop]).reshape(interaction.shape)
            pairs = scipy.fft.fftn(pairs, axes=MESH_AXES, overwrite_x=True)
            pairs *= interaction
            pairs = scipy.fft.ifftn(pairs, axes=MESH_AXES, overwrite_x=True).reshape(-1, *interaction.shape[3:])
            pairs[..., start:] *= 0.5
            return conjugate_knm[..., rows] @ (pairs @ self.values_knm[..., :stop].transpose(0, 2, 1))

        with ThreadPoolExecutor(threads) as pool:
            lower_kmn = np.sum(list(pool.map(strip, range(0, self.values_knm.shape[2], STRIP)[::-1])), axis=0)
        return lower_kmn + lower_kmn.conj().transpose(0, 2, 1)


class ConvolvedExchange:
    """A `Convolution` on the wedge vectors of a sector."""

    def __init__(self, sector: Sector, convolution: Convolution, threads: int) -> None:
        self.sector, self.convolution, self.threads = sector, convolution, threads
        present_kn = np.arange(convolution.values_knm.shape[1]) < sector.model.layout.counts[:, None]
        self._present_kmn = present_kn[:, :, None] & present_kn[:, None]

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state."""
        padded_kmn = np.zeros(self._present_kmn.shape, dtype=np.float32)

        def apply() -> None:
            for run, full in enumerate((self.sector.unfolding @ state_wr).T):
                padded_kmn[self._present_kmn] = full
                exchange_kmn = to_real(self.convolution(to_complex(padded_kmn), self.threads))
                potential_wr[:, run : run + 1] = self.sector.fold(exchange_kmn[self._present_kmn][:, None])

        return apply

    def suits_blas(self, runs: int) -> bool:
        """The convolution has threads of its own."""
        return False
