"""The dense screened exchange without symmetry, applied from its rows at the irreducible k-points alone.

    (K_X δρ)(g k₀) = K_X[k₀] (g⁻¹ δρ)

So one matrix product with the stored rows K_X[k₀] serves all operations g, and the whole matrix is never made. It would
be larger by the number of operations. This form is symmetric only as far as the states are, which is enough for the
search for excitons. A propagation would drift with it, and takes `exchange.DenseExchange`.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...model.sector import Sector
from ...model.sparse import Entries, Sparse
from ...runtime.team import Team


class UnfoldedExchange:
    """K_X between the rows `kept_w` of a sector without symmetry, from the results of `ExchangeRows`.

    The operations must take those rows into each other, as they do with all that cross the gap.
    """

    def __init__(
        self, sector: Sector, rows_by_star: Iterable[np.ndarray], kept_w: np.ndarray, threads: int = 1
    ) -> None:
        self.sector = sector
        self._team = Team(threads)
        self._rows_x = np.flatnonzero(kept_w)
        operation_x, stored_x = (each[self._rows_x] for each in sector.in_irreducible_blocks())
        used, place_x = np.unique(operation_x, return_inverse=True)
        stored, row_x = np.unique(stored_x, return_inverse=True)
        self._places_x = row_x * len(used) + place_x
        entries_x = sector.entry_w[self._rows_x]
        self._matrix = np.empty((len(stored), len(entries_x)), dtype=np.float32)
        first = 0
        for rows in rows_by_star:
            own = slice(*np.searchsorted(stored, [first, first + len(rows)]))
            self._matrix[own] = rows[stored[own] - first].take(entries_x, axis=1)
            first += len(rows)
        self._turning_back = Sparse.joined(self._rotations(used), (len(entries_x) * len(used), sector.size))

    def bind(self, state_wr: np.ndarray, potential_wr: np.ndarray) -> Callable[[], None]:
        """A call that sets potential = K_X state on the rows that are kept."""

        def apply() -> None:
            turned = (self._turning_back @ state_wr.astype(np.float32)).reshape(len(self._rows_x), -1)
            by_operation = self._team.product(self._matrix, turned).reshape(-1, state_wr.shape[1])
            potential_wr[self._rows_x] = by_operation[self._places_x]

        return apply

    def suits_blas(self, runs: int) -> bool:
        """Whether the product is left to BLAS, since it has no threads of its own."""
        return self._team.size == 1

    def _rotations(self, operations: np.ndarray) -> Iterator[Entries]:
        """The matrix that takes a wedge vector δρ to g⁻¹ δρ, as [kept row, operation g]."""
        sector = self.sector
        layout = sector.model.layout
        row_of_entry = np.argsort(sector.entry_w).astype(np.uint32)
        kept_of_entry = np.full(layout.dimension, -1)
        kept_of_entry[sector.entry_w[self._rows_x]] = np.arange(len(self._rows_x))
        for place, operation in enumerate(operations):
            images, sources, values = sector.model.transformation_entries(operation, np.arange(len(layout.counts)))
            rows = kept_of_entry[sources]
            images, rows, values = (each[rows >= 0] for each in (images, rows, values))
            yield (rows * len(operations) + place).astype(np.uint32), row_of_entry[images], values.astype(np.float32)
