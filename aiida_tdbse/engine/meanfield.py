"""The kernel K of each level, as an operator on a sector's reduced vectors."""

from typing import Protocol

import numpy as np

from .errors import InvalidInput, UnstableGroundState
from .parameters.base import Level
from .sector import Sector
from .sparse import Sparse


class MeanField(Protocol):
    def apply(self, density: np.ndarray, out: np.ndarray) -> None:
        """out = K density, for single-precision arrays [reduced, run]."""


class NoField:
    def apply(self, density: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)


class HartreeField:
    """K_H = F Fᵀ. The columns that the sector's symmetry makes dependent are dropped."""

    def __init__(self, sector: Sector) -> None:
        factor = sector.embedding.T @ sector.kernel.hartree
        strengths, combinations = np.linalg.eigh(factor.T @ factor)
        self.factor = factor @ combinations[:, strengths > 1e-6 * strengths[-1]]

    def apply(self, density: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self.factor, self.factor.T @ density, out=out)


class DenseField:
    """K_H + K_X as one real symmetric matrix."""

    def __init__(self, sector: Sector) -> None:
        self.matrix = reduced_exchange(sector)
        factor = sector.embedding.T @ sector.kernel.hartree
        for start in range(0, sector.dimension, 256):
            rows = slice(start, start + 256)
            # Averaging the two triangles removes the rounding that would let populations drift.
            strip = (self.matrix[rows, start:] + self.matrix[start:, rows].T) / 2 + factor[rows] @ factor[start:].T
            self.matrix[rows, start:], self.matrix[start:, rows] = strip, strip.T

    def apply(self, density: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self.matrix, density, out=out)


def reduced_exchange(sector: Sector) -> np.ndarray:
    """K_X in the sector. Only irreducible rows are stored: the row at k = g k₀ is K[k₀] g⁻¹."""
    kernel, restriction = sector.kernel, sector.restriction
    layout, stars = kernel.layout, kernel.geometry.stars
    matrix = np.empty((sector.dimension, sector.dimension), dtype=np.float32)
    point_of_entry = sector.point_w[restriction.columns]
    wedge, everywhere = sector.orbits.irreducible, layout.by_size(np.arange(len(layout.counts)))
    for operation in set(stars.operation_of[wedge].tolist()):
        rotation = Sparse.from_blocks(
            (
                (layout.entries(stars.images[operation, k]), layout.entries(k), kernel.transformation(operation, k))
                for k in everywhere
            ),
            (layout.dimension, layout.dimension),
        )
        with_operation = wedge[stars.operation_of[wedge] == operation]
        for points in np.array_split(with_operation, -(-len(with_operation) // 16)):
            rows = kernel.exchange_rows(stars.star_of[points])
            reduced = (sector.embedding.T @ (rotation @ np.concatenate(rows).T)).T
            for point, block in zip(points, np.split(reduced, np.cumsum([len(r) for r in rows])[:-1]), strict=True):
                entries = np.flatnonzero(point_of_entry == point)
                targets, columns = restriction.rows[entries], restriction.columns[entries]
                # On the irreducible point's own block, g is the identity or a conjugation.
                columns = sector.transposed_w[columns] if kernel.geometry.group.antiunitary[operation] else columns
                basis = np.zeros((targets.max() - targets.min() + 1, len(block)), dtype=np.float32)
                basis[targets - targets.min(), sector.entry_w[columns] - layout.offsets[point]] = restriction.values[
                    entries
                ]
                matrix[targets.min() : targets.max() + 1] = basis @ block
    return matrix


def mean_field(sector: Sector, level: Level) -> MeanField:
    if level == "bse" and not sector.kernel.has_exchange:
        raise InvalidInput("the bse level needs a kernel that was built with a screening_file.")
    if level == "ip":
        return NoField()
    return HartreeField(sector) if level == "hartree" else DenseField(sector)


def require_stable(sector: Sector, field: MeanField, frequencies_w: np.ndarray, level: Level) -> None:
    """Refuse a ground state that is no minimum of the energy, where excitons have imaginary energies.

    Lanczos steps on the Hessian |E_c − E_v| + K bound its lowest eigenvalue from above.
    """
    vector = sector.restriction @ (np.random.default_rng(0).standard_normal(sector.size) * sector.across_gap_w)
    basis, products = [], []
    potential = np.empty((sector.dimension, 1), dtype=np.float32)
    for _ in range(40):
        if np.linalg.norm(vector) < 1e-6:
            break
        basis.append(vector / np.linalg.norm(vector))
        field.apply(basis[-1].astype(np.float32)[:, None], potential)
        wedge = abs(frequencies_w) * (sector.expansion @ basis[-1]) + sector.expansion @ potential[:, 0]
        products.append(sector.restriction @ (wedge * sector.across_gap_w))
        vector, known = products[-1], np.array(basis)
        for _ in range(2):
            vector = sector.restriction @ (sector.across_gap_w * (sector.expansion @ (vector - known @ vector @ known)))
    if basis and np.linalg.eigvalsh(np.array(basis) @ np.array(products).T)[0] <= 0:
        raise UnstableGroundState(
            f"at the {level} level the ground state is unstable: an exciton is bound by more than the gap, so its "
            "energy is imaginary. Check the quasiparticle gap (a scissor that is too small?) and use a finer mesh."
        )
