"""Kohn-Sham states on the whole mesh, unfolded from the k-points that the DFT code stored.

The points that the crystal's operations turn into each other form a star, and have the same energies. So only the
states at one irreducible point k of each star are kept, and those at its image under an operation g are

    |n, gk⟩ = g |n, k⟩

This also fixes the phases of the states, and their mixture within each degenerate set, on the whole mesh.
"""

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.mesh import Mesh
from ..crystal.symmetry import Group, find_group
from ..errors import InvalidInput
from .bands import SLOW_SPLITTING, average_over_sets, distinctness, set_labels
from .bloch import BlochStates
from .ground_state import GroundState


class Wavefunctions:
    """The states, energies and dipoles of a ground state at every point of its mesh.

    A `point` is an index into the mesh, and a `star` one into `stars`. `energies_kn` is [star, band], in Ha above the
    valence top, and is exactly equal within each degenerate set. Call `load` before asking for states or dipoles.
    """

    def __init__(self, ground_state: GroundState, group: Group | None = None) -> None:
        """`group` may be smaller than all the operations that keep the mesh."""
        self.ground_state = ground_state
        self.crystal = ground_state.crystal
        self.valence_bands = ground_state.valence_bands
        self.electrons_per_state = ground_state.electrons_per_state
        self.mesh = Mesh(ground_state.mesh, ground_state.mesh_shift)
        self._crystal_group = find_group(self.crystal, ground_state.uses_rotations, ground_state.uses_time_reversal)
        self.group = group or self.mesh.invariant_subgroup(self._crystal_group)
        self.geometry = Geometry(self.crystal, self.mesh, self.group)
        self.stars = self.geometry.stars
        self._sources = self._find_sources()
        stored_kn = ground_state.energies_kn[[stored for _, stored in self._sources]]
        stored_kn = stored_kn - stored_kn[:, : self.valence_bands].max()
        self.energies_kn = np.array([average_over_sets(row, set_labels(row)) for row in stored_kn])
        self.irreducible_states: list[BlochStates] = []

    def _find_sources(self) -> list[tuple[int, int]]:
        """For each star, an operation and a stored k-point. A shifted mesh may need operations that break it."""
        images = self.mesh.index(self.ground_state.kpoints_kc @ self._crystal_group.matrices.transpose(0, 2, 1))
        sources = []
        for point in self.stars.irreducible:
            operations, stored = np.nonzero(images == point)
            if not len(stored):
                raise InvalidInput(
                    f"no stored k-point is equivalent to {self.mesh.points[point].round(5).tolist()} of the "
                    f"{'×'.join(map(str, self.mesh.size))} mesh. Run pw.x with K_POINTS automatic; if the atoms are "
                    "almost, but not exactly, at symmetric positions, symmetrise them."
                )
            sources.append((int(operations[0]), int(stored[0])))
        return sources

    def load(self, bands: int) -> None:
        """Keep the lowest bands of each star in memory. Single precision is enough for pair densities."""
        self.irreducible_states = []
        for operation, stored in self._sources:
            states = self.ground_state.states(stored, bands).transformed(self._crystal_group[operation], self.crystal)
            self.irreducible_states.append(
                BlochStates(states.k, states.miller_Gc.astype(np.int64), states.coefficients_nG.astype(np.complex64))
            )

    def states(self, point: int, bands: slice) -> BlochStates:
        """The states at any point of the mesh. `load` must have kept these bands."""
        states = self.irreducible_states[self.stars.star_of[point]].select(bands)
        return states.transformed(self.group[self.stars.operation_of[point]], self.crystal)

    def energies(self, point: int) -> np.ndarray:
        """The energies of all bands at any point of the mesh, in Ha above the valence band maximum."""
        return self.energies_kn[self.stars.star_of[point]]

    def velocities(self, star: int, bands: slice) -> np.ndarray:
        """The velocities v_mn = ⟨m|p + ∂V_nl/∂k|n⟩ as [Cartesian axis, m, n], at an irreducible point."""
        return self.ground_state.velocities(self.irreducible_states[star].select(bands))

    def dipoles(self, star: int, bands: slice, velocities: np.ndarray | None = None) -> np.ndarray:
        """The dipoles ⟨m|r|n⟩ in bohr as [Cartesian axis, m, n], at an irreducible point.

        The position has no meaning of its own in a periodic crystal, but the velocity v = i[H, r] has. That gives

            r_mn = −i v_mn / (E_m − E_n)

        with Kohn-Sham energies. On one side of the gap, r goes smoothly to zero between levels that are nearer than
        `SLOW_SPLITTING`, where it would diverge.
        """
        velocities = self.velocities(star, bands) if velocities is None else velocities
        differences = np.subtract.outer(self.energies_kn[star, bands], self.energies_kn[star, bands])
        full = np.arange(self.energies_kn.shape[1])[bands] < self.valence_bands
        shares = np.where(full[:, None] == full, distinctness(differences, SLOW_SPLITTING), 1)
        return -1j * velocities * shares / np.where(differences == 0, np.inf, differences)
