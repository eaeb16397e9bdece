"""The phonons at any q, from the dynamical matrices on a mesh.

    C(q) = Σ_R Φ(R) exp(iq·R) + C_long(q)        C(q) u = ω² M u

Φ(R) are the short-ranged force constants between the atoms of the cells 0 and R, and C_long is that of `long_range`.
M holds the masses, and an atom of the cell R moves by u exp(iq·R). Each pair of atoms takes its Φ at the nearest of its
images in the mesh's supercell. See Baroni and others, Rev. Mod. Phys. 73, 515 (2001).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .. import units
from ..crystal.cell import Crystal, reduction
from ..crystal.geometry import Geometry
from ..espresso.ph_folder import Response
from .displacements import moved_displacements
from .long_range import LongRange
from .sheet import SheetField
from .supercell import Supercell

# A mode below this frequency, about 0.003 meV, is a translation of the whole crystal and scatters nothing.
SOFTEST = 1e-7
# The q-points that are worked on together. It affects only the memory.
BLOCK = 512
# At this q, in 1/bohr, the bending of a layer adds next to nothing to the energy of its tension.
LONG_WAVE = 1e-3
# Flexural waves below this energy are ripples. It is about that with which a layer vibrates against a substrate.
RIPPLES = 4 / units.HARTREE_MEV


@dataclass(frozen=True)
class ForceConstants:
    """Φ as [R, x, x] at the lattice vectors `cells_Rc`, and the masses of the atoms, in atomic units."""

    long_range: LongRange
    masses_s: np.ndarray
    cells_Rc: np.ndarray
    short_Rxx: np.ndarray
    leaves_out_ripples: bool = False

    @classmethod
    def of(cls, geometry: Geometry, responses: Sequence[Response], long_range: LongRange) -> "ForceConstants":
        """From one response in each star of the mesh."""
        crystal, mesh = geometry.crystal, geometry.mesh
        short_qxx = _with_sum_rule(_unfolded(geometry, responses)) - long_range.forces(mesh.points)
        on_mesh = short_qxx.reshape(*mesh.size, *short_qxx.shape[1:])
        periodic_Rxx = np.fft.fftn(on_mesh, axes=(0, 1, 2), norm="forward").real.reshape(short_qxx.shape)
        supercell = Supercell(crystal.cell, mesh.size)
        blocks: dict[tuple[int, ...], np.ndarray] = {}
        for first, second in product(range(len(crystal.species)), repeat=2):
            offset = crystal.positions[second] - crystal.positions[first]
            pair = slice(3 * first, 3 * first + 3), slice(3 * second, 3 * second + 3)
            for image, place, share in zip(*supercell.all_nearest(supercell.cells_Rc + offset), strict=True):
                cell = tuple(np.rint(image - offset).astype(int).tolist())
                blocks.setdefault(cell, np.zeros(short_qxx.shape[1:]))[pair] = share * periodic_Rxx[place][pair]
        found = cls(long_range, responses[0].masses_s, np.array(list(blocks)), np.array(list(blocks.values())))
        return found if long_range.isolated_axis is None else found._without_tension(mesh.size)

    def _without_tension(self, size: Sequence[int]) -> "ForceConstants":
        """Corrected so that turning a layer costs nothing, which makes its flexural mode grow as q².

        A mesh of this size and any stress leave that mode with ω² = q·S·q. Springs w across the layer cancel that. Each
        is taken from an atom's image R′ and given to the image R that the mesh cannot tell from it, so ph.x's own
        phonons stay: Σ_R w_R 2(cos q·R′ − cos q·R) with Σ_R w_R (R R − R′R′) = −S.
        """
        crystal = self.long_range.crystal
        first, second = np.rint(reduction(crystal.cell[:2]) @ np.eye(3)[:2]).astype(int)
        steps_bc = np.array([first, second, first + second, first - second])
        lengths_b = np.linalg.norm(steps_bc @ crystal.cell, axis=1)
        steps_bc = steps_bc[lengths_b < 1.001 * np.sort(lengths_b)[2]]
        steps_ba = steps_bc @ crystal.cell
        # The two images lie along one step, on either side of the supercell's edge.
        periods_b = np.lcm.reduce(np.asarray(size) // np.gcd(size, steps_bc), axis=1)
        near_b = (periods_b - 1) // 2
        far_b = periods_b - near_b
        q_qa = LONG_WAVE * steps_ba / np.linalg.norm(steps_ba, axis=1, keepdims=True)
        squares_qv, vectors_qxv = self._eigenmodes(q_qa @ np.linalg.inv(crystal.reciprocal))
        tensions_q = squares_qv[np.arange(len(q_qa)), _shares_across(vectors_qxv)[:, :3].argmax(axis=1)]
        springs_b = np.linalg.lstsq((q_qa @ steps_ba.T) ** 2, -tensions_q, rcond=1e-6)[0] / (far_b**2 - near_b**2)
        springs_R, cells_Rc = np.r_[springs_b, -springs_b], np.r_[near_b[:, None] * steps_bc, far_b[:, None] * steps_bc]
        added_Rxx = springs_R[:, None, None] * np.diag(np.kron(self.masses_s, [0, 0, 1]))
        return replace(
            self,
            cells_Rc=np.r_[self.cells_Rc, cells_Rc, -cells_Rc],
            short_Rxx=np.r_[self.short_Rxx, added_Rxx, added_Rxx],
        )

    def modes(self, q_qc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies as [q, mode], rising and negative where imaginary, and the displacements as [q, x, mode].

        A displacement is that of one quantum, u = e / √(2Mω) for a unit eigenvector e. It is zero without a real ω.
        """
        squares_qv, vectors_qxv = self._eigenmodes(q_qc)
        frequencies_qv = np.sign(squares_qv) * np.sqrt(abs(squares_qv))
        frequencies_qv[abs(frequencies_qv) < SOFTEST] = 0
        quanta_qv = np.sqrt(2 * np.where(frequencies_qv > 0, frequencies_qv, np.inf))
        if self.leaves_out_ripples:
            quanta_qv[(frequencies_qv < RIPPLES) & (_shares_across(vectors_qxv) > 0.5)] = np.inf
        return frequencies_qv, vectors_qxv / np.sqrt(self.masses_s).repeat(3)[:, None] / quanta_qv[:, None]

    def for_self_energy(self) -> "ForceConstants":
        """The same, but without any displacement in the long flexural waves of a layer.

        In a free layer their amplitude has no bound, so the lowest order in it means nothing. A substrate stops them.
        """
        return replace(self, leaves_out_ripples=self.long_range.isolated_axis is not None)

    def _eigenmodes(self, q_qc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ω² and the unit eigenvectors."""
        roots_x = np.sqrt(self.masses_s).repeat(3)
        forces_qxx = np.concatenate([self.forces(q_qc[start : start + BLOCK]) for start in range(0, len(q_qc), BLOCK)])
        return np.linalg.eigh(forces_qxx / np.outer(roots_x, roots_x))

    def highest_frequency(self, q_qc: np.ndarray) -> float:
        """The highest at these q and just beside Γ, where the field raises a longitudinal mode."""
        return float(self.modes(np.r_[q_qc, 1e-5 * np.eye(3)[np.arange(3) != self.long_range.isolated_axis]])[0].max())

    def forces(self, q_qc: np.ndarray) -> np.ndarray:
        """C as [q, x, x]."""
        phases_qR = np.exp(2j * np.pi * q_qc @ self.cells_Rc.T)
        return np.tensordot(phases_qR, self.short_Rxx, 1) + self.long_range.forces(q_qc)

    def arrays(self) -> dict[str, np.ndarray]:
        """All that `from_arrays` needs."""
        long_range = self.long_range
        return {
            "cell": long_range.crystal.cell,
            "positions": long_range.crystal.positions,
            "is_layer": np.array([long_range.isolated_axis is not None]),
            "masses": self.masses_s,
            "epsilon": long_range.epsilon_aa,
            "born_charges": long_range.charges_xa,
            "quadrupoles": long_range.quadrupoles_xaa,
            "cells": self.cells_Rc,
            "force_constants": self.short_Rxx,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "ForceConstants":
        """The inverse of `arrays`. The crystal then has no names for its species."""
        crystal = Crystal(arrays["cell"], arrays["positions"], ("",) * len(arrays["masses"]))
        kind = SheetField if arrays["is_layer"].any() else LongRange
        long_range = kind(crystal, arrays["epsilon"], arrays["born_charges"], arrays["quadrupoles"])
        return cls(long_range, arrays["masses"], arrays["cells"], arrays["force_constants"])


def _shares_across(vectors_qxv: np.ndarray) -> np.ndarray:
    """How much of each mode moves a layer across its plane, as [q, mode]."""
    return (abs(vectors_qxv[:, 2::3]) ** 2).sum(axis=1)


def _unfolded(geometry: Geometry, responses: Sequence[Response]) -> np.ndarray:
    """C at every point of the mesh, as the mean over all operations that lead there.

    With the phases P = exp(iq·τ) of the atoms, P†CP at the image of q is T (P†CP) Tᵀ.
    """
    mesh, positions_xc = geometry.mesh, geometry.crystal.positions.repeat(3, axis=0)
    total_qxx = np.zeros((len(mesh), len(positions_xc), len(positions_xc)), dtype=complex)
    counts_q = np.zeros(len(mesh))
    for index in range(len(geometry.group)):
        operation, turn_xx = geometry.group[index], moved_displacements(geometry, index)[0]
        for response in responses:
            image = operation.rotate(response.q)
            before_x, after_x = (np.exp(2j * np.pi * positions_xc @ q) for q in (response.q, image))
            centred_xx = operation.conjugate(before_x.conj()[:, None] * response.forces_xx * before_x)
            total_qxx[mesh.index(image)] += after_x[:, None] * (turn_xx @ centred_xx @ turn_xx.T) * after_x.conj()
            counts_q[mesh.index(image)] += 1
    return total_qxx / counts_q[:, None, None]


def _with_sum_rule(forces_qxx: np.ndarray) -> np.ndarray:
    """Corrected so that moving the whole crystal costs nothing. Γ comes first.

    The FFT grid ties each atom to its place by a weak spring, which is taken away at every q. What is left at Γ in a
    crystal of low symmetry is projected out.
    """
    atoms = forces_qxx.shape[1] // 3
    springs_saa = forces_qxx[0].real.reshape(atoms, 3, atoms, 3).sum(axis=2)
    springs_saa = (springs_saa + springs_saa.transpose(0, 2, 1)) / 2
    corrected_qxx = forces_qxx - np.einsum("st,sab->satb", np.eye(atoms), springs_saa).reshape(3 * atoms, -1)
    optical_xx = np.kron(np.eye(atoms) - 1 / atoms, np.eye(3))
    corrected_qxx[0] = optical_xx @ corrected_qxx[0] @ optical_xx
    return corrected_qxx
