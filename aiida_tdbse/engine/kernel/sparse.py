"""Small sparse matrices for the time loop, where scipy.sparse costs more per call, and to import, than the work."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..runtime.compiled import compiled


@compiled
def multiply(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, dense: np.ndarray, out: np.ndarray) -> None:
    width = out.shape[1]
    for row in range(len(out)):
        for b in range(width):
            out[row, b] = 0
    if width == 1:
        for entry in range(len(values)):
            out[rows[entry], 0] += values[entry] * dense[columns[entry], 0]
        return
    for entry in range(len(values)):
        row, column, value = rows[entry], columns[entry], values[entry]
        for b in range(width):
            out[row, b] += value * dense[column, b]


@dataclass(frozen=True)
class Sparse:
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def from_blocks(
        cls, parts: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
    ) -> "Sparse":
        """Each part holds row indices [k, a], column indices [k, b] and blocks [k, a, b]."""
        rows, columns, values = [], [], []
        for rows_ka, columns_kb, blocks_kab in parts:
            k, a, b = np.nonzero(abs(blocks_kab) > 1e-10)
            rows.append(rows_ka[k, a])
            columns.append(columns_kb[k, b])
            values.append(blocks_kab[k, a, b])
        row_indices, column_indices = (np.concatenate(part).astype(np.uint32) for part in (rows, columns))
        return cls(row_indices, column_indices, np.concatenate(values), shape)

    @property
    def T(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))

    def __matmul__(self, dense: np.ndarray) -> np.ndarray:
        matrix = np.ascontiguousarray(dense).reshape(len(dense), -1)
        out = np.empty((self.shape[0], matrix.shape[1]), dtype=dense.dtype)
        multiply(self.rows, self.columns, self.values, matrix, out)
        return out.reshape(self.shape[0], *dense.shape[1:])
