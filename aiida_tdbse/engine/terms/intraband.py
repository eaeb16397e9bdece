"""The intraband part i∇_k of the position operator: its current, and whether mesh and window can carry it."""

import numpy as np

from ..errors import InvalidInput
from ..kernel.file import Kernel
from ..kernel.hermitian import to_complex, to_real
from ..kernel.sector import Sector
from .derivative import CovariantDerivative

ROUGHEST_DERIVATIVE = 0.3
LARGEST_EDGE_SHARE = 0.1
# With fewer electrons excited than this, the window only has to hold the virtual transitions of a susceptibility.
STRONG_EXCITATION = 1e-3


def require_differentiable(kernel: Kernel, directions: np.ndarray) -> None:
    if not np.allclose(
        directions @ kernel.stencil.projector(kernel.geometry.crystal.reciprocal), directions, atol=1e-3
    ):
        raise InvalidInput(
            "intraband coupling needs several k-points along the field, but the mesh is "
            f"{list(kernel.geometry.mesh.size)}. Refine it, or keep the field in a layer's plane."
        )


class Intraband:
    """The current is −(2/NΩ) Σ_k Tr ρ (DH + F·E), with D the covariant derivative and F its Berry curvature."""

    def __init__(self, sector: Sector, energies_kn: np.ndarray) -> None:
        self.sector, kernel = sector, sector.kernel
        self.derivative = CovariantDerivative(sector)
        crystal = kernel.geometry.crystal
        differentiable = kernel.stencil.projector(crystal.reciprocal)
        # Only along these directions can a current flow, and only their derivatives stay in the sector.
        mean = np.mean([kernel.geometry.group[index].cartesian(crystal) for index in sector.operations], axis=0)
        shares, axes = np.linalg.eigh(differentiable @ mean @ differentiable)
        self.axes = axes.T[shares > 0.5]
        self._weight_w = -2 / crystal.volume * sector.weight_w

        velocities = kernel.velocities[sector.entry_w].T * ~sector.across_gap_w
        corrections = energies_kn - kernel.window.energies_kn
        diagonal_w = corrections[sector.star_w, sector.row_band_w] * sector.diagonal_w
        means_w = (corrections[sector.star_w, sector.row_band_w] + corrections[sector.star_w, sector.column_band_w]) / 2
        for axis in self.axes:
            slope, edge = self.derivative(kernel.stencil.weights_ba @ axis, np.c_[diagonal_w, sector.diagonal_w]).T
            # The second term is the false slope where a band leaves the window.
            velocities += np.outer(axis, slope - edge * means_w)

        curvatures = np.zeros((3, 3, sector.size))
        dipoles_aw = kernel.dipoles[sector.entry_w].T * sector.across_gap_w
        for block in sector.blocks:
            r = to_complex(np.array([block.of(dipoles_w).transpose(2, 0, 1) for dipoles_w in dipoles_aw]))
            curvature = to_real(1j * (r[:, None] @ r - r @ r[:, None]))
            curvatures[..., block.rows] = curvature.transpose(0, 1, 3, 4, 2).reshape(3, 3, -1)
        self._functionals = self._weight_w * np.r_[velocities, curvatures.reshape(9, -1)]

    def current(self, state: np.ndarray, hamiltonian: np.ndarray, field_ar: np.ndarray | None) -> np.ndarray:
        """[axis, run], where `hamiltonian` is Kδρ + E·r."""
        linear = self._functionals @ state
        current = linear[:3]
        if field_ar is not None:
            current += (linear[3:].reshape(3, 3, -1) * field_ar).sum(axis=1)
        along = self.axes @ current
        for index, axis in enumerate(self.axes):
            slope = self.derivative(self.derivative.stencil.weights_ba @ axis, state)
            along[index] -= self._weight_w @ (hamiltonian * slope)
        return self.axes.T @ along

    def inspect(self, state: np.ndarray) -> np.ndarray:
        """Per run: squared norms of the derivative and of its error, and the carriers in all and the outer bands."""
        sector, stencil, window = self.sector, self.derivative.stencil, self.sector.kernel.window
        norms = [
            sum((sector.weight_w @ self.derivative(weights_ba @ axis, state) ** 2 for axis in self.axes), 0 * state[0])
            for weights_ba in (stencil.weights_ba, stencil.error_weights_ba)
        ]
        weights = sector.weight_w * sector.diagonal_w / window.valence_bands
        excited = (weights * (sector.row_band_w >= window.valence_bands)) @ state
        top = (weights * (sector.row_band_w >= window.stop - 1)) @ state
        bottom = (weights * (sector.row_band_w <= window.start) * (window.start > 0)) @ state
        return np.array([*norms, excited, np.maximum(top, -bottom)])


def resolution_summary(largest: np.ndarray) -> tuple[dict[str, float], list[str]]:
    """Figures and warnings from the largest values that `inspect` gave during a run."""
    norm, error, excited, outer = largest.tolist()
    roughness, edge_share, warnings = (error / max(norm, 1e-300)) ** 0.5, outer / max(excited, 1e-300), []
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
