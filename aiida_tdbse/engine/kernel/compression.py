"""Fits the exchange's convolution form (interpolative density fitting), with as many points as its tolerance needs."""

from functools import partial

import numpy as np
import scipy.fft

from ..errors import InvalidInput
from ..runtime.checkpoints import Arrays
from ..runtime.tasks import Job
from .collocation import CANDIDATES, Collocation
from .convolution import MESH_AXES, Convolution
from .exchange_rows import ExchangeRows
from .hermitian import real_map

CHECKED_STARS = 6
# Combinations of points whose pair densities are this much weaker than the strongest hold only rounding.
RANK_LIMIT = 1e-7


class Compression:
    def __init__(self, exact: ExchangeRows) -> None:
        self.exact, self.states, self.mesh = exact, exact.states, exact.geometry.mesh
        self.collocation = Collocation(self.states, self.mesh, exact.interaction)
        size = np.array(self.mesh.size)
        # All k+G lie on one fine grid, where the sum over k of a pair density is an autocorrelation.
        occupied_kG = np.logical_or.reduceat(self.states.coefficients_sG[:-1] != 0, self.states.first[:-1])
        self._waves = np.nonzero(occupied_kG)
        steps_kc = np.rint(self.states.points * size - np.array(self.mesh.shift) / 2).astype(np.int32)
        waves_Kc = steps_kc[self._waves[0]] + (self.states.miller_Gc * size).astype(np.int32)[self._waves[1]]
        spheres = [self._screened(q)[0] for q in range(len(self.mesh))]
        self._ends = np.cumsum([len(sphere_Qc) for sphere_Qc in spheres])
        transfers_Qc = np.rint(np.concatenate(spheres) * size).astype(int)
        self._grid = tuple(map(scipy.fft.next_fast_len, np.ptp(waves_Kc, axis=0) + abs(transfers_Qc).max(axis=0) + 1))
        self._wave_places, self._transfer_places = (
            np.ravel_multi_index(tuple(each.T), self._grid, mode="wrap") for each in (waves_Kc, transfers_Qc)
        )

    def fit(self, tolerance: float, job: Job) -> tuple[Convolution, float]:
        """The convolution, and its error on exact rows of the kernel."""
        stars = np.unique(np.linspace(0, len(self.exact.geometry.stars) - 1, CHECKED_STARS).astype(int))
        exact_rows = [part["rows"] for part in job.map("check", lambda index: self.exact(stars[index]), len(stars))]
        count = 8 * int(np.median(self.exact.layout.counts))
        projections: list[np.ndarray] = []
        while True:
            points_mc = self._points(count, job)
            values_knm = self.states.values(np.arange(len(self.mesh)), points_mc)
            new = partial(self._projection, values_knm[:, :, len(projections) :])
            projections += [part["rho"] for part in job.map(f"fit{count}", new, count - len(projections))]
            interaction_qmn = self._interaction(values_knm, np.array(projections))
            error = self._error(values_knm, interaction_qmn, stars, exact_rows)
            if error <= tolerance:
                on_mesh = interaction_qmn.reshape(*self.mesh.size, count, count)
                return Convolution(values_knm, scipy.fft.fftn(on_mesh, axes=MESH_AXES).real.copy()), error
            if count >= CANDIDATES // 4:
                raise InvalidInput(
                    f"the compressed exchange is still off by {error:.2g} with {count} points. Raise "
                    "compression_tolerance, narrow the window, or use the dense exchange."
                )
            count += 8 * max(1, round(count / 8 * min(0.5, 0.3 * np.log(error / tolerance))))

    def _points(self, count: int, job: Job) -> np.ndarray:
        """As a task of its own, so that all ranks and restarts use the very same points."""
        (found,) = job.map(f"points{count}", lambda _: {"points": self.collocation.points(count)}, 1)
        return found["points"]

    def _screened(self, q: int) -> tuple[np.ndarray, np.ndarray]:
        interaction = self.exact.interaction
        star, operation = interaction.transfers.stars.star_of[q], interaction.transfers.stars.operation_of[q]
        return interaction.transfers.group[operation].on_response(
            interaction.spheres[star], interaction.screened[star][0]
        )

    def _projection(self, values_knm: np.ndarray, point: int) -> Arrays:
        """Σ_kmi ψ_mk(r_μ) ψ*_ik′(r_μ) ρ_mi(Q), for every Q of every q."""
        present_kn = np.arange(values_knm.shape[1]) < self.exact.layout.counts[:, None]
        weighted_sG = values_knm[..., point][present_kn].conj()[:, None] * self.states.coefficients_sG[:-1]
        box = np.zeros(self._grid, dtype=np.complex64)
        box.flat[self._wave_places] = np.add.reduceat(weighted_sG, self.states.first[:-1])[self._waves].conj()
        box = scipy.fft.fftn(box, overwrite_x=True)
        return {"rho": scipy.fft.ifftn(box.real**2 + box.imag**2).ravel()[self._transfer_places]}

    def _interaction(self, values_knm: np.ndarray, projections_mQ: np.ndarray) -> np.ndarray:
        """−ζ W ζ†/NΩ at each q, where ζ solves the normal equations of the fit over all k."""
        values_knm, count = values_knm.astype(complex), values_knm.shape[2]
        normal_qmn = np.empty((len(self.mesh), count, count), dtype=complex)
        for point in range(count):
            projector = (values_knm[:, None, :, point] @ values_knm.conj()).reshape(*self.mesh.size, count)
            power = abs(scipy.fft.fftn(projector, axes=MESH_AXES)) ** 2
            normal_qmn[:, point] = scipy.fft.ifftn(power, axes=MESH_AXES).reshape(-1, count)
        interaction_qmn = np.empty_like(normal_qmn, dtype=np.complex64)
        for q, projection_mQ in enumerate(np.split(projections_mQ, self._ends[:-1], axis=1)):
            ridge = RANK_LIMIT * np.diag(normal_qmn[q].diagonal())
            zeta_mQ = np.linalg.solve(normal_qmn[q] + ridge, projection_mQ)
            interaction_qmn[q] = zeta_mQ @ self._screened(q)[1] @ zeta_mQ.conj().T
        interaction_qmn /= -self.exact.geometry.supercell_volume
        return interaction_qmn

    def _error(
        self, values_knm: np.ndarray, interaction_qmn: np.ndarray, stars: np.ndarray, exact_rows: list[np.ndarray]
    ) -> float:
        """Σ‖ΔK_kk′‖ / Σ‖K_kk′‖ over blocks, which unlike the Frobenius norm does not favour small q on a fine mesh."""
        geometry, layout, sums = self.exact.geometry, self.exact.layout, np.zeros(2)
        for k, rows in zip(geometry.stars.irreducible[stars], exact_rows, strict=True):
            transfers, left = geometry.transfers.mesh.index(self.mesh.points[k] - self.mesh.points), layout.counts[k]
            for points in layout.by_size(np.arange(len(self.mesh))):
                right = layout.counts[points[0]]
                pairs_kpm = values_knm[k, :left, None].conj() * values_knm[points, None, :right]
                pairs_kpm = pairs_kpm.reshape(len(points), left * right, -1)
                blocks = pairs_kpm @ interaction_qmn[transfers[points]] @ pairs_kpm.conj().transpose(0, 2, 1)
                fitted = real_map(blocks.reshape(-1, left, right, left, right).transpose(1, 3, 0, 2, 4))
                exact = rows[:, layout.entries(points)]
                sums += [
                    np.linalg.norm(each, axis=(0, 2)).sum() for each in (fitted.reshape(exact.shape) - exact, exact)
                ]
        return float(sums[0] / sums[1])
