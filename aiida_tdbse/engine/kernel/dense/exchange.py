"""The screened exchange as a dense matrix on a sector's symmetric density matrices."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from ...errors import OutOfMemory
from ...model.sector import Sector
from ...model.sparse import Sparse
from ...runtime.memory import usable_bytes
from .reduction import Reduction
from .triangle import Triangle


class DenseExchange:
    """The matrix Bᵀ (K_X + F Fᵀ) B, where the columns of B are the basis of a `Reduction`.

    `rows_by_star` are the results of `ExchangeRows`, and F Fᵀ is the Hartree kernel, if its factor is given. With g
    symmetries, the matrix has about 1/g² of the elements of the whole K_X. Only one triangle is kept, in single
    precision, so that it is symmetric to the last bit and populations do not drift.
    """

    def __init__(
        self, sector: Sector, rows_by_star: Iterable[np.ndarray], factor_wg: np.ndarray | None, threads: int
    ) -> None:
        self.sector = sector
        self.reduction = Reduction(sector)
        self.threads = threads
        dimension = self.reduction.dimension
        needed = 2 * dimension**2  # bytes: four for each element of half the square
        there = usable_bytes()
        if needed > there:
            raise OutOfMemory(
                f"with the {len(sector.operations)} symmetries that the field leaves, the dense kernel needs "
                f"{needed / 1e9:.0f} GB of this machine's {there / 1e9:.0f}. Set kernel.exchange to compressed."
            )
        self.triangle = Triangle(dimension)
        factor = np.zeros((dimension, 0), np.float32) if factor_wg is None else self.reduction.restriction @ factor_wg
        for first, rows in self._blocks(rows_by_star):
            stop = first + len(rows)
            self.triangle.set_rows(first, rows[:, :stop] + factor[first:stop] @ factor[:stop].T)

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state."""
        density, reduced = np.zeros((2, self.reduction.dimension, state_wr.shape[1]), dtype=np.float32)
        multiply = self.triangle.bind(density, reduced, self.threads)

        def apply() -> None:
            density.fill(0)
            self.reduction.restriction.add_product(state_wr, density)
            multiply()
            potential_wr.fill(0)
            self.reduction.expansion.add_product(reduced, potential_wr)

        return apply

    def suits_blas(self, runs: int) -> bool:
        """Whether the product is left to BLAS."""
        return self.triangle.suits_blas(runs)

    def _blocks(self, rows_by_star: Iterable[np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
        """K_X in the reduced basis, as blocks of rows with the index of their first.

        Only irreducible rows are stored. Those at k = g k₀ are K[k₀] g⁻¹, where g on k₀'s own block is the identity or
        a conjugation.
        """
        model, wedge = self.sector.model, self.sector.orbits.irreducible
        layout, stars = model.layout, model.geometry.stars
        reduce = self.reduction.embedding.T

        @cache
        def rotation(operation: int) -> Sparse:
            entries = model.transformation_entries(operation, np.arange(len(layout.counts)))
            return Sparse(*entries, (layout.dimension, layout.dimension))

        for star, rows in enumerate(rows_by_star):
            for point in wedge[stars.star_of[wedge] == star]:
                first, basis_mnb = self.reduction.bases[point]
                operation = stars.operation_of[point]
                basis_mnb = basis_mnb.swapaxes(0, 1) if model.geometry.group.antiunitary[operation] else basis_mnb
                columns = rows.T @ basis_mnb.reshape(len(rows), -1)
                yield first, (reduce @ (rotation(operation) @ columns)).T
