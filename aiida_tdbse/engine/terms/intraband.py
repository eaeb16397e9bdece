"""The intraband part i∇_k of the position operator: its current, and whether mesh and window can carry it.

A field does not only make transitions. It also pushes the carriers through the zone, which linear absorption does not
see but harmonics need. The position is split as r = r_cv + iD, as by Aversa and Sipe, Phys. Rev. B 52, 14636 (1995).
The dipoles r_cv across the gap stay with `field`, and the covariant derivative D of `derivative` enters here.
"""

from functools import cached_property

import numpy as np

from .. import units
from ..analysis.fields import Drive
from ..errors import InvalidInput
from ..model.band_model import BandModel
from ..model.hermitian import to_real
from ..model.sector import Sector
from ..runtime.checkpoints import Arrays
from .base import Term, Workspace
from .derivative import CovariantDerivative

# These three only decide when a run gets a warning, and are chosen by judgement.
# How far the second- and the fourth-order difference of δρ may be apart, relative to the latter.
ROUGHEST_DERIVATIVE = 0.3
# The share of the carriers that may be in the window's first or last band.
LARGEST_EDGE_SHARE = 0.1
# With fewer electrons excited than this, the window only has to hold the virtual transitions of a susceptibility.
STRONG_EXCITATION = 1e-3


def require_differentiable(model: BandModel, directions: np.ndarray) -> None:
    """Refuse a field along a periodic axis that has one k-point."""
    treated = model.stencil.projector(model.geometry.crystal.reciprocal) + np.outer(model.normal, model.normal)
    if not np.allclose(directions @ treated, directions, atol=1e-3):
        raise InvalidInput(
            "intraband coupling needs several k-points along the field, but the mesh is "
            f"{list(model.geometry.mesh.size)}. Refine it, or turn propagation.intraband off."
        )


class Intraband(Term):
    """The term dρ/dt = E·D δρ, which is −i [E·iD, ρ].

    It carries the current

        j_a = −(s/NΩ) Σ_k Tr δρ (D_a H + Σ_b F_ab E_b)        F_ab = i [r_a, r_b]

    along the Cartesian axis a. H is the whole mean-field Hamiltonian, so DH is the group velocity. F is the Berry
    curvature that the dipoles r across the gap give, s the number of electrons in a state, and NΩ the volume of the
    supercell. See "The intraband term" in docs/conventions.md.
    """

    moves_carriers = True
    # Central differences overshoot on a coarse mesh at any time step, which has its own warning. Hence the wide margin.
    occupation_tolerance = 0.5

    def __init__(self, sector: Sector) -> None:
        super().__init__(sector)
        differentiable = sector.model.stencil.projector(sector.model.geometry.crystal.reciprocal)
        # Only along these directions can a current flow, and only their derivatives stay in the sector.
        shares, axes = np.linalg.eigh(differentiable @ sector.invariant @ differentiable)
        self.axes = axes.T[shares > 0.5]
        self._weight_w = -sector.model.electrons_per_state / sector.model.geometry.crystal.volume * sector.weight_w

    @cached_property
    def derivative(self) -> CovariantDerivative:
        """The covariant derivative D in this sector."""
        return CovariantDerivative(self.sector)

    def bind(self, work: Workspace) -> None:
        """Start the record of how well mesh and window carry the runs."""
        super().bind(work)
        self._drift_br = np.zeros((len(self.sector.model.stencil.steps_bc), work.runs))
        self._add_drift = self.derivative.bind(self._drift_br, work.state, work.rate)
        # The largest squared norms of the derivative and of its error, and carriers in all and in the outer bands.
        self._largest = np.zeros((4, work.runs))

    def add_rate(self) -> None:
        """Add E·D δρ."""
        if self.work.driven:
            drift_br = np.matmul(self.sector.model.stencil.weights_ba, self.work.field_ar, out=self._drift_br)
            drift_br[abs(drift_br) < 1e-9 * abs(drift_br).max(axis=0)] = 0
            self._add_drift()

    def fastest_rate(self, drive: Drive) -> float:
        """The largest eigenvalue that the finite difference can have, times the field."""
        weights_ba = self.sector.model.stencil.weights_ba
        return sum(
            wave.amplitude_v_m / units.FIELD_V_M * float(abs(weights_ba @ wave.directions.T).sum(axis=0).max())
            for wave in drive.waveforms
        )

    @cached_property
    def _functionals(self) -> np.ndarray:
        """What gives the parts of the current that are linear in δρ: three velocities, then nine curvatures."""
        sector, model = self.sector, self.sector.model
        velocities = model.velocities[sector.entry_w].T * ~sector.across_gap_w
        corrections = model.energies_kn - model.window.energies_kn
        diagonal_w = corrections[sector.star_w, sector.row_band_w] * sector.diagonal_w
        means_w = (corrections[sector.star_w, sector.row_band_w] + corrections[sector.star_w, sector.column_band_w]) / 2
        for axis in self.axes:
            slope, edge = self.derivative(model.stencil.weights_ba @ axis, np.c_[diagonal_w, sector.diagonal_w]).T
            # The second term is the false slope where a band leaves the window.
            velocities += np.outer(axis, slope - edge * means_w)

        curvatures = np.zeros((3, 3, sector.size))
        # A field across a layer is all in H, so it brings no curvature.
        periodic = np.eye(3) - np.outer(model.normal, model.normal)
        dipoles_aw = periodic @ model.dipoles[sector.entry_w].T * sector.across_gap_w
        for block in sector.blocks:
            r = np.array([block.matrices(dipoles_w) for dipoles_w in dipoles_aw])
            curvature = to_real(1j * (r[:, None] @ r - r @ r[:, None]))
            curvatures[..., block.rows] = curvature.transpose(0, 1, 3, 4, 2).reshape(3, 3, -1)
        return self._weight_w * np.r_[velocities, curvatures.reshape(9, -1)]

    def current(self) -> np.ndarray:
        """The intraband current as [axis, run].

        The terms' Hamiltonian h changes in time, so its part is summed by parts: Σ_k Tr(δρ Dh) = −Σ_k Tr(h Dδρ).
        """
        state, hamiltonian = self.work.state, self.work.hamiltonian
        linear = self._functionals @ state
        current = linear[:3] + (linear[3:].reshape(3, 3, -1) * self.work.field_ar).sum(axis=1)
        along = self.axes @ current
        for index, axis in enumerate(self.axes):
            slope = self.derivative(self.derivative.stencil.weights_ba @ axis, state)
            along[index] -= self._weight_w @ (hamiltonian * slope)
        return self.axes.T @ along

    def inspect(self, state: np.ndarray) -> None:
        """Measure how rough δρ is on the mesh, and how many carriers have reached the window's edges."""
        sector, stencil, window = self.sector, self.derivative.stencil, self.sector.model.window
        norms = [
            sum((sector.weight_w @ self.derivative(weights_ba @ axis, state) ** 2 for axis in self.axes), 0 * state[0])
            for weights_ba in (stencil.weights_ba, stencil.error_weights_ba)
        ]
        weights = sector.weight_w * sector.diagonal_w / window.valence_bands
        excited = (weights * (sector.row_band_w >= window.valence_bands)) @ state
        top = (weights * (sector.row_band_w >= window.stop - 1)) @ state
        bottom = (weights * (sector.row_band_w <= window.start) * (window.start > 0)) @ state
        np.maximum(self._largest, [*norms, excited, np.maximum(top, -bottom)], out=self._largest)

    @property
    def memory(self) -> Arrays:
        """What `inspect` has found so far."""
        return {"resolution": self._largest}

    def report(self, run: int) -> tuple[dict[str, float], list[str]]:
        """Warn where the mesh is too coarse or the window too small."""
        norm, error, excited, outer = self._largest[:, run].tolist()
        roughness = (error / max(norm, 1e-300)) ** 0.5
        edge_share = outer / max(excited, 1e-300)
        warnings = []
        if roughness > ROUGHEST_DERIVATIVE:
            warnings.append(
                f"The mesh is too coarse for the intraband motion: second- and fourth-order differences are "
                f"{roughness:.0%} apart. Refine dft.kmesh, or shorten dephasing_fs."
            )
        if excited > STRONG_EXCITATION and edge_share > LARGEST_EDGE_SHARE:
            warnings.append(
                f"The band window may be too small for the field: an outermost band holds {edge_share:.0%} of the "
                "carriers. Widen kernel.bands."
            )
        return {"derivative_roughness": roughness, "edge_band_share": edge_share}, warnings
