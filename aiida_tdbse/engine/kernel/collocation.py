"""Chooses the points in the cell whose values of ψ*ψ′ best fix the screened pair densities."""

import numpy as np

from ..crystal.mesh import Mesh
from ..screening.interaction import ScreenedInteraction
from ..states.pair_densities import pair_densities
from .exchange_rows import WindowStates

SAMPLED_TRANSFERS = 6
SAMPLED_PAIRS = 4000
CANDIDATES = 2000
TARGETS = 40


class _Sample:
    """Pairs (k, k − q) at one q: what their pair densities still lack after a fit to the points chosen so far."""

    def __init__(self, left_kmr: np.ndarray, right_kir: np.ndarray, targets_pt: np.ndarray) -> None:
        self.left_kmr, self.conjugate_kir = left_kmr, right_kir.conj()
        self.targets_pt = targets_pt / np.linalg.norm(targets_pt)
        self.basis_pb = np.zeros((len(targets_pt), 0), dtype=np.complex64)
        self.correlations_rt = np.stack([self._project(target) for target in self.targets_pt.T], axis=1)
        self.norms_r = ((abs(left_kmr) ** 2).sum(axis=1) * (abs(right_kir) ** 2).sum(axis=1)).sum(axis=0)
        # Keeps rounding from favouring a point that adds almost nothing.
        self._floor_r = 1e-4 * self.norms_r

    def _project(self, pairs_p: np.ndarray) -> np.ndarray:
        """The product of a vector of pairs with each candidate's."""
        pairs_kmi = pairs_p.reshape(*self.left_kmr.shape[:2], -1)
        return np.einsum("kmr,kmr->r", self.left_kmr, pairs_kmi @ self.conjugate_kir)

    def gains(self) -> np.ndarray:
        return (abs(self.correlations_rt) ** 2).sum(axis=1) / (np.maximum(self.norms_r, 0) + self._floor_r)

    def take(self, candidate: int) -> None:
        vector = (self.left_kmr[:, :, None, candidate] * self.conjugate_kir[:, None, :, candidate]).conj().ravel()
        for _ in range(2):
            vector = vector - self.basis_pb @ (vector.conj() @ self.basis_pb).conj()
        vector /= max(float(np.linalg.norm(vector)), 1e-20)
        self.basis_pb, projections_r = np.c_[self.basis_pb, vector], self._project(vector)
        self.correlations_rt -= np.outer(projections_r, vector.conj() @ self.targets_pt)
        self.norms_r -= abs(projections_r) ** 2


class Collocation:
    """A greedy choice among random candidates, so more points extend fewer. It repeats from run to run."""

    def __init__(self, states: WindowStates, mesh: Mesh, interaction: ScreenedInteraction) -> None:
        random, transfers = np.random.default_rng(0), interaction.transfers
        self._candidates_rc = random.random((CANDIDATES, 3))
        self._chosen: list[int] = []
        self._samples = []
        count = np.diff(states.first).max()
        typical = np.median(np.diff(states.first))
        for star in [0, *1 + random.permutation(len(transfers.stars) - 1)[: SAMPLED_TRANSFERS - 1]]:
            sphere_Qc = interaction.spheres[star]
            points = random.permutation(len(mesh))[: max(8, int(SAMPLED_PAIRS / typical**2))]
            partners = mesh.index(mesh.points[points] - sphere_Qc[0])
            strengths, modes = np.linalg.eigh(interaction.screened[star][0])
            rho_kmiQ = np.zeros((len(points), count, count, len(sphere_Qc)), dtype=np.complex64)
            for block, k, partner in zip(rho_kmiQ, points, partners, strict=True):
                rho_miQ = pair_densities(states.at(k), states.at(partner), sphere_Qc).transpose(0, 2, 1)
                block[: len(rho_miQ), : rho_miQ.shape[1]] = rho_miQ
            weighted_pQ = rho_kmiQ.reshape(-1, len(sphere_Qc)) @ (modes * np.sqrt(abs(strengths)))
            targets_pt = weighted_pQ @ np.linalg.eigh(weighted_pQ.conj().T @ weighted_pQ)[1][:, -TARGETS:]
            left, right = (states.values(each, self._candidates_rc) for each in (points, partners))
            self._samples.append(_Sample(left, right, targets_pt))

    def points(self, count: int) -> np.ndarray:
        """The best `count` points, in crystal coordinates."""
        while len(self._chosen) < count:
            gains_r = np.sum([sample.gains() for sample in self._samples], axis=0)
            gains_r[self._chosen] = -1
            self._chosen.append(int(gains_r.argmax()))
            for sample in self._samples:
                sample.take(self._chosen[-1])
        return self._candidates_rc[self._chosen[:count]]
