"""The polarizability between the points of the screening's mesh.

A pair density across the gap vanishes as |Q| for Q → 0, so χ⁰_QQ′/|Q||Q′| is much smoother in q than χ⁰ itself. That
ratio is interpolated linearly:

    χ⁰(Q, Q′) = |Q||Q′| Σ_p w_p χ⁰(Q + δ_p, Q′ + δ_p) / (|Q + δ_p||Q′ + δ_p|)

δ_p are the steps from q to the points of the mesh around it, and w_p their weights. In a layer, the Q that differ from
q only across the layer, which are called its rod, get a form of their own. They decide W at long range.
"""

import numpy as np

from ..crystal.interpolation import neighbours
from ..crystal.mesh import positions_in
from .file import Screening, bare_coulomb
from .slab import SlabCoulomb


class InterpolatedPolarizability:
    """−χ⁰ as [frequency, Q, Q′] on wavevectors q+G, for any q ≠ 0. It keeps the crystal's symmetry."""

    def __init__(self, screening: Screening) -> None:
        self.screening = screening
        self.transfers = screening.geometry.transfers
        self.reciprocal = screening.geometry.crystal.reciprocal
        self.coulomb = bare_coulomb(screening.geometry, screening.parameters.isolated_axis)

    def __call__(self, sphere_Qc: np.ndarray) -> np.ndarray:
        """−χ⁰ on one sphere of q+G, whose first vector is q itself."""
        around_pc, weights_p = self._neighbours(sphere_Qc[0])
        steps_pc = around_pc - sphere_Qc[0]
        response = self._linear(sphere_Qc, steps_pc, weights_p)
        if isinstance(self.coulomb, SlabCoulomb):
            parallel = self.coulomb.parallel(sphere_Qc)
            rod = np.flatnonzero(parallel < parallel.min() * (1 + 2e-5))
            # On the zone boundary no rod is the shortest, and none needs the form that holds near Γ.
            if np.ptp(sphere_Qc[rod] * self.coulomb.in_plane, axis=0).max() < 0.5:
                rod = rod[np.argsort(self._lengths(sphere_Qc[rod]))]
                response[:, rod[:, None], rod] = self._rod(sphere_Qc[rod], steps_pc, weights_p)
        return response

    def _linear(self, sphere_Qc: np.ndarray, steps_pc: np.ndarray, weights_p: np.ndarray) -> np.ndarray:
        """The module's equation. Where a neighbour is Γ, its term is the optical limit along Q."""
        total = self._zeros(len(sphere_Qc))
        coverage = np.zeros(len(sphere_Qc))
        for step, weight in zip(steps_pc, weights_p, strict=True):
            response, present = self._stored(sphere_Qc, step)
            lengths = self._lengths(sphere_Qc + step)
            lengths = np.where(lengths > 1e-9, lengths, self._lengths(sphere_Qc))
            total += response * (weight / np.outer(lengths, lengths))
            coverage += weight * present
        # Near the cut-off, only some of the neighbours' spheres hold a given G.
        scale = self._lengths(sphere_Qc) / np.sqrt(np.maximum(coverage, 1e-30))
        return total * np.outer(scale, scale)

    def _rod(self, rod_Qc: np.ndarray, steps_pc: np.ndarray, weights_p: np.ndarray) -> np.ndarray:
        """The block of −χ⁰ on a layer's rod Q = q + G⊥, with q first.

            −χ⁰_QQ′ = optical_QQ′ + head × B_QQ′

        `_optical` gives the first two from the response at Γ, and only the smooth B is interpolated. Every element has
        a term in q² as large as the head, and together they shape the in-plane screening along z.
        """
        others = abs(rod_Qc[0] + steps_pc).max(axis=1) > 1e-9
        total = self._zeros(len(rod_Qc))
        coverage = np.zeros((len(rod_Qc),) * 2)
        for step, weight in zip(steps_pc[others], weights_p[others], strict=True):
            response, present = self._stored(rod_Qc, step)
            optical, head = self._optical(rod_Qc + step)
            share = weight * np.outer(present, present)
            total += share * (response - optical) / head
            coverage += share
        shape = total / np.maximum(coverage, 1e-30)
        if not others.all():
            # At Γ only B's head is known: it is 1. The rest has the shape that it has at the next points.
            at_gamma = shape / np.maximum(shape[:, :1, :1].real, 1e-30)
            # B is even in q, so it leaves that value quadratically.
            shape = at_gamma + (shape - at_gamma) * weights_p[others].sum() ** 2
        optical, head = self._optical(rod_Qc)
        return optical + head * shape

    def _optical(self, rod_Qc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rod's terms of order 1 and q at Γ, and apart from them the head, which is of order q²."""
        response = self._stored(rod_Qc, -rod_Qc[0])[0]
        head = response[:, :1, :1].real.copy()
        response[:, 0, 0] = 0
        return response, head

    def _stored(self, wavevectors_Qc: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The response at the mesh's Q + step, and which of these it has. Where Q + step = 0, ρ is i Q·r."""
        stars = self.transfers.stars
        point = self.transfers.mesh.index(wavevectors_Qc[0] + step)
        stored_Qc = self.screening.spheres[stars.star_of[point]]
        response = self.screening.polarizabilities[stars.star_of[point]]
        operation = self.transfers.group[stars.operation_of[point]]
        places = positions_in(wavevectors_Qc + step, operation.rotate(stored_Qc))
        if point:
            response = operation.on_response(stored_Qc[places], response[:, places[:, None], places])[1]
        else:
            vector = (wavevectors_Qc @ self.reciprocal)[places == 0].sum(axis=0)
            response = np.concatenate([(vector @ response[:, :3])[:, None], response[:, 3:]], axis=1)
            response = np.concatenate([(response[:, :, :3] @ vector)[:, :, None], response[:, :, 3:]], axis=2)
            response = response[:, places[:, None], places]
        return response * np.outer(places >= 0, places >= 0), places >= 0

    def _zeros(self, size: int) -> np.ndarray:
        return np.zeros((len(self.screening.polarizabilities[0]), size, size), dtype=complex)

    def _neighbours(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.coulomb, SlabCoulomb):
            return self.coulomb.mesh.neighbours(q)
        return neighbours(self.transfers.mesh, self.transfers.group, q)

    def _lengths(self, wavevectors_Qc: np.ndarray) -> np.ndarray:
        return np.linalg.norm(wavevectors_Qc @ self.reciprocal, axis=-1)
