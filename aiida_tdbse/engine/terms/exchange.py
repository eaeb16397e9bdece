"""The kernel K of each level, as an operator on a sector's reduced vectors."""

import os
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, Protocol

import numpy as np

from ..errors import InvalidInput, OutOfMemory
from ..kernel.hermitian import to_complex, to_real
from ..kernel.sector import Sector
from ..kernel.sparse import Sparse
from ..kernel.triangle import Triangle
from ..parameters.base import Level


class MeanField(Protocol):
    def bind(self, density: np.ndarray, potential: np.ndarray) -> Callable[[], Any]:
        """A call that sets potential = K density, for single-precision arrays [reduced, run]."""


class NoField:
    def bind(self, density: np.ndarray, potential: np.ndarray) -> Callable[[], Any]:
        return lambda: potential.fill(0)


class HartreeField:
    """K_H = F Fᵀ. The columns that the sector's symmetry makes dependent are dropped."""

    def __init__(self, sector: Sector) -> None:
        factor = sector.embedding.T @ sector.kernel.hartree
        strengths, combinations = np.linalg.eigh(factor.T @ factor)
        self.factor = factor @ combinations[:, strengths > 1e-6 * strengths[-1]]

    def bind(self, density: np.ndarray, potential: np.ndarray) -> Callable[[], Any]:
        return lambda: np.matmul(self.factor, self.factor.T @ density, out=potential)


class DenseField:
    """K_H + K_X as one triangle, so that it is symmetric to the last bit and populations do not drift."""

    def __init__(self, sector: Sector, threads: int) -> None:
        self.triangle, self.threads = Triangle(sector.dimension), threads
        factor = sector.embedding.T @ sector.kernel.hartree
        for first, rows in exchange_blocks(sector):
            stop = first + len(rows)
            self.triangle.set_rows(first, rows[:, :stop] + factor[first:stop] @ factor[:stop].T)

    def bind(self, density: np.ndarray, potential: np.ndarray) -> Callable[[], Any]:
        return self.triangle.bind(density, potential, self.threads)


class CompressedField:
    """K_H, and K_X as a convolution over the whole mesh."""

    def __init__(self, sector: Sector, threads: int) -> None:
        from ..kernel.convolution import Convolution

        self.sector, self.threads = sector, threads
        self.hartree, self.convolution = HartreeField(sector), Convolution(*sector.kernel.convolution())
        present_kn = np.arange(self.convolution.values_knm.shape[1]) < sector.kernel.layout.counts[:, None]
        self._present_kmn = present_kn[:, :, None] & present_kn[:, None]

    def bind(self, density: np.ndarray, potential: np.ndarray) -> Callable[[], Any]:
        set_hartree, embedding = self.hartree.bind(density, potential), self.sector.embedding
        padded_kmn = np.zeros(self._present_kmn.shape, dtype=np.float32)

        def apply() -> None:
            set_hartree()
            for run, full in enumerate((embedding @ density).T):
                padded_kmn[self._present_kmn] = full
                exchange_kmn = to_real(self.convolution(to_complex(padded_kmn), self.threads))
                potential[:, run] += embedding.T @ exchange_kmn[self._present_kmn]

        return apply


def exchange_blocks(sector: Sector) -> Iterator[tuple[int, np.ndarray]]:
    """K_X in the sector, as blocks of rows with the index of their first.

    Only irreducible rows are stored. Those at k = g k₀ are K[k₀] g⁻¹, where g on k₀'s own block is the identity or
    a conjugation.
    """
    kernel, wedge = sector.kernel, sector.orbits.irreducible
    layout, stars = kernel.layout, kernel.geometry.stars
    everywhere = layout.by_size(np.arange(len(layout.counts)))

    @cache
    def rotation(operation: int) -> Sparse:
        blocks = (
            (layout.entries(stars.images[operation, k]), layout.entries(k), kernel.transformation(operation, k))
            for k in everywhere
        )
        return Sparse.from_blocks(blocks, (layout.dimension, layout.dimension))

    for star, rows in enumerate(kernel.exchange_rows()):
        for point in wedge[stars.star_of[wedge] == star]:
            (first, basis_mnb), operation = sector.bases[point], stars.operation_of[point]
            basis_mnb = basis_mnb.swapaxes(0, 1) if kernel.geometry.group.antiunitary[operation] else basis_mnb
            columns = rows.T @ basis_mnb.reshape(len(rows), -1).astype(np.float32)
            yield first, (sector.embedding.T @ (rotation(operation) @ columns)).T


def mean_field(sector: Sector, level: Level, threads: int = 1) -> MeanField:
    if level != "bse":
        return HartreeField(sector) if level == "hartree" else NoField()
    if sector.kernel.exchange == "none":
        raise InvalidInput("the bse level needs a kernel that was built with a screening_file and an exchange.")
    if sector.kernel.exchange == "compressed":
        return CompressedField(sector, threads)
    needed, there = 2 * sector.dimension**2, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > there:
        raise OutOfMemory(
            f"with the {len(sector.operations)} symmetries that the field leaves, the dense kernel needs "
            f"{needed / 1e9:.0f} GB of this machine's {there / 1e9:.0f}. Set kernel.exchange to compressed."
        )
    return DenseField(sector, threads)
