"""Looks between the points of pw.x's mesh for the true band edges, and for bands that touch or overlap.

Around a point k₀ at which the energies E and the velocities v are known, the bands at k₀ + δ are about those of

    H(δ) = E + δ·v + ½δ²

which is k·p theory in atomic units, as in Luttinger and Kohn, Phys. Rev. 97, 869 (1955). Where this promises a far
smaller gap, the true Hamiltonian is solved there and expanded anew. As in Newton's method, that converges quickly on
the tip of a cone. A crystal with a sound gap gives no such promise, and costs almost nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .. import units
from ..crystal.cell import reduced_basis
from ..errors import UnsupportedSystem
from ..espresso.data_file import MIN_GAP_EV, OPEN_A_GAP
from .bloch import BlochStates
from .ground_state import GroundState

CLOSED = MIN_GAP_EV / units.HARTREE_EV
# Scalar bands on each side of the gap in an expansion. This and the next three only decide how hard the search tries,
# since every gap that it reports is one of the true Hamiltonian.
EXPANDED_BANDS = 12
# The search follows so many points of the mesh for each way in which the gap can close.
CANDIDATES = 2
MOST_STEPS = 8
# A step is taken if the expansion promises to bring the gap below this share. The mesh is then warned of too.
PROMISING_SHARE = 0.5
# The search for the band edges takes a step for this gain. It is a quarter of the smallest error that a gap states.
LEAST_GAIN = 0.01 / units.HARTREE_EV
# The errors to which the states at the gap, and all others, are solved.
EDGE_TOLERANCE = 0.1 * CLOSED
OTHER_TOLERANCE = 0.05 / units.HARTREE_EV


class Edges(NamedTuple):
    """The highest full and the lowest empty level of an expansion without ½δ², and that term."""

    full: Any
    empty: Any
    kinetic: Any


@dataclass(frozen=True)
class Closing:
    """One way in which the gap can close: its width from the highest full and the lowest empty level at one k.

    The high bands that an expansion lacks would cancel ½δ² in a flat full band. It is therefore only counted for an
    empty band, which keeps false promises rare.
    """

    gap: Callable[[Any, Any], Any]
    counts_kinetic: bool = False

    def across(self, edges: Edges) -> Any:
        """The width of the gap at each offset of `edges`."""
        return self.gap(edges.full, edges.empty + self.counts_kinetic * edges.kinetic)


class Expansion:
    """The bands near the k of some states, which are the lowest of that k."""

    def __init__(self, ground_state: GroundState, states: BlochStates, energies_n: np.ndarray) -> None:
        first = max(0, ground_state.valence_bands - states.spins * EXPANDED_BANDS)
        self._full = ground_state.valence_bands - first
        self._energies_n = energies_n[first:]
        self._velocities_amn = ground_state.velocities(states.select(slice(first, None)))
        self.at_point = Edges(self._energies_n[self._full - 1], self._energies_n[self._full], 0.0)

    def edges(self, offsets_pa: np.ndarray) -> Edges:
        """The levels beside the gap at Cartesian offsets δ."""
        levels_pn = np.linalg.eigvalsh(np.diag(self._energies_n) + np.tensordot(offsets_pa, self._velocities_amn, 1))
        return Edges(levels_pn[..., self._full - 1], levels_pn[..., self._full], (offsets_pa**2).sum(axis=-1) / 2)

    def distance_to_touch(self) -> float:
        """About how far the direct gap reaches if the levels beside it run into each other at their full speed."""
        near = slice(max(self._full - 2, 0), self._full + 2)
        speed = np.linalg.norm(self._velocities_amn[:, near, near], axis=0).max()
        return float((self.at_point.empty - self.at_point.full) / max(2 * speed, 1e-9))


class GapSearch:
    """Finds the smallest `gap` that the search meets, its point `k`, and whether a band `touches` the next there.

    `direct_gap` is the smallest at one k. `aim` gives the gap that a step must promise, from the one that is known.
    """

    def __init__(self, ground_state: GroundState, isolated_axis: int | None, aim: Callable[[float], float]) -> None:
        self.ground_state = ground_state
        self._aim = aim
        reciprocal = ground_state.crystal.reciprocal
        steps_ba = reduced_basis((reciprocal / np.array(ground_state.mesh)[:, None])[np.arange(3) != isolated_axis])
        self._radius = float(np.linalg.norm(steps_ba)) / 2
        self._axes_ba = np.linalg.qr(steps_ba.T)[0].T
        signs_pb = np.array([signs for signs in product((-1, 0, 1), repeat=len(steps_ba)) if any(signs)])
        signs_pb = signs_pb[np.isin(abs(signs_pb).sum(axis=1), (1, len(steps_ba)))]
        self._directions_pb = signs_pb / np.linalg.norm(signs_pb, axis=1, keepdims=True)

        full, energies_kn = ground_state.valence_bands, ground_state.energies_kn
        self._bands = min(full + 2 // ground_state.electrons_per_state * EXPANDED_BANDS, energies_kn.shape[1])
        self._top, self._bottom = energies_kn[:, full - 1].max(), energies_kn[:, full].min()
        self.on_mesh = self.gap = float(self._bottom - self._top)
        self.direct_gap = float((energies_kn[:, full] - energies_kn[:, full - 1]).min())
        self.k, self.touches = ground_state.kpoints_kc[0], False

    def run(self) -> None:
        """Raises UnsupportedSystem if the search needs a Hamiltonian that the engine cannot rebuild."""
        stored = [
            Expansion(self.ground_state, self._stored(index), energies_n[: self._bands])
            for index, energies_n in enumerate(self.ground_state.energies_kn)
        ]
        samples = [self._samples(each, self._radius) for each in stored]
        for closing in (
            Closing(lambda full, empty: empty - full),
            Closing(lambda _, empty: empty - self._top, counts_kinetic=True),
            Closing(lambda full, _: self._bottom - full),
        ):
            known = min(float(closing.across(each.at_point)) for each in stored)
            sampled_k = np.array([closing.across(edges).min() for _, edges in samples])
            for index in sampled_k.argsort()[:CANDIDATES]:
                if sampled_k[index] < known and not self.touches:
                    self._follow(self._stored(index), stored[index], closing, known)

    def _stored(self, index: int) -> BlochStates:
        return self.ground_state.states(index, self._bands)

    def _samples(self, expansion: Expansion, radius: float) -> tuple[np.ndarray, Edges]:
        """Offsets on three rings, of which the smallest can catch a nearby cone, and the band edges there."""
        distances_d = np.array([radius, radius / 2, min(expansion.distance_to_touch(), radius / 4)])
        offsets_pb = (distances_d[:, None, None] * self._directions_pb).reshape(-1, len(self._axes_ba))
        return offsets_pb, expansion.edges(offsets_pb @ self._axes_ba)

    def _best_offset(self, expansion: Expansion, closing: Closing, radius: float) -> tuple[float, np.ndarray]:
        """The smallest gap of an expansion within the radius, and its Cartesian offset."""
        from scipy.optimize import minimize

        def inside(offset_b: np.ndarray) -> np.ndarray:
            return offset_b @ self._axes_ba * min(1, radius / max(float(np.linalg.norm(offset_b)), 1e-12))

        offsets_pb, edges = self._samples(expansion, radius)
        start_b = offsets_pb[closing.across(edges).argmin()]
        simplex = np.r_[[start_b], start_b + np.linalg.norm(start_b) / 3 * np.eye(len(start_b))]
        found = minimize(
            lambda offset_b: closing.across(expansion.edges(inside(offset_b))),
            start_b,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-4, "fatol": EDGE_TOLERANCE, "maxfev": 150},
        )
        return float(found.fun), inside(found.x)

    def _follow(self, states: BlochStates, expansion: Expansion, closing: Closing, known: float) -> None:
        """Step towards a smaller gap for as long as the expansions promise one. Each step may be half as long."""
        radius = self._radius
        for _ in range(MOST_STEPS):
            promised, offset_a = self._best_offset(expansion, closing, radius)
            if promised > self._aim(known) or known < CLOSED:
                return
            k = states.k + offset_a @ np.linalg.inv(self.ground_state.crystal.reciprocal)
            energies_n, states = self._solve(BlochStates(k, states.miller_Gc, states.coefficients_nG))
            expansion = Expansion(self.ground_state, states, energies_n)
            known = min(known, float(closing.across(expansion.at_point)))
            full, empty, _ = expansion.at_point
            self.direct_gap = min(self.direct_gap, float(empty - full))
            self._top, self._bottom = max(self._top, full), min(self._bottom, empty)
            self.touches = bool(empty - full < CLOSED)
            if self._bottom - self._top < self.gap or self.touches:
                self.gap, self.k = float(self._bottom - self._top), k
            if self.touches:
                return
            radius /= 2

    @cached_property
    def _polish(self) -> Callable[..., tuple[np.ndarray, BlochStates]]:
        from .hamiltonian.eigensolver import polish
        from .hamiltonian.kohn_sham import Hamiltonian

        return partial(polish, Hamiltonian(self.ground_state))

    def _solve(self, guess: BlochStates) -> tuple[np.ndarray, BlochStates]:
        full, bands_n = self.ground_state.valence_bands, np.arange(self._bands)
        tolerances_n = np.where(abs(bands_n - full + 0.5) < 2 * guess.spins, EDGE_TOLERANCE, OTHER_TOLERANCE)
        single = BlochStates(guess.k, guess.miller_Gc, guess.coefficients_nG.astype(np.complex64))
        return self._polish(single, min(full + 2 * guess.spins, self._bands), tolerances_n)


def gaps_between_points(ground_state: GroundState, isolated_axis: int | None) -> dict[str, float]:
    """The smallest Kohn-Sham gaps that the search finds, as summary entries. Each is an upper bound of the true one."""
    search = GapSearch(ground_state, isolated_axis, lambda known: known - LEAST_GAIN)
    search.run()
    return {
        "searched_ks_gap_ev": search.gap * units.HARTREE_EV,
        "searched_ks_direct_gap_ev": search.direct_gap * units.HARTREE_EV,
    }


def require_gap_between_points(ground_state: GroundState, isolated_axis: int | None) -> list[str]:
    """Refuse a crystal whose bands touch, and return a warning if they overlap or the mesh misses a far smaller gap.

    An overlap of bands at different k is not refused, since the low cut-off of a trial run is enough to cause it.
    """
    search = GapSearch(ground_state, isolated_axis, lambda known: PROMISING_SHARE * known)
    mesh = list(ground_state.mesh)
    try:
        search.run()
    except UnsupportedSystem:
        return [
            f"The bands may cross between the points of the mesh {mesh}, and the engine cannot rebuild this run's "
            "Hamiltonian to find out. Look at the bands of pw.x along a path before you trust the results."
        ]
    place = f"near k = {((search.k + 0.5) % 1 - 0.5).round(3).tolist()}"
    gap_ev, on_mesh_ev = search.gap * units.HARTREE_EV, search.on_mesh * units.HARTREE_EV
    if search.touches:
        raise UnsupportedSystem(
            f"The crystal is a metal or a semimetal: its Kohn-Sham bands touch {place}, "
            f"although the points of the mesh {mesh} show a gap of {on_mesh_ev:.2f} eV. "
            f"Only semiconductors and insulators are supported. {OPEN_A_GAP}"
        )
    if search.gap < CLOSED:
        return [
            f"The crystal is a semimetal, so all results are wrong: {place} a Kohn-Sham band overlaps those across the "
            f"gap, although the points of the mesh {mesh} show a gap of {on_mesh_ev:.2f} eV. Too low a dft.cutoff_ry "
            f"can cause that. {OPEN_A_GAP}"
        ]
    if search.gap > PROMISING_SHARE * search.on_mesh:
        return []
    return [
        f"The screening's mesh {mesh} misses the band edge: its Kohn-Sham gap is {on_mesh_ev:.2f} eV, but {place} the "
        f"gap is only {gap_ev:.2f} eV. The screening and G0W0 may be off by more than their stated error. "
        "Take a screening.kmesh that has a point near there."
    ]
