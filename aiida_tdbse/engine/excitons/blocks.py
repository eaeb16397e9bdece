"""The Bethe-Salpeter equation, split into one block for each irreducible representation of the point group.

A vector x over the whole mesh is seen from one k-point of each star, by turning it back with each operation g:

    X(g) = (g⁻¹ x) at those k-points        x̂_ij = √(d/|G|) Σ_g D_ij(g) X(g)

The second step is the Fourier transform of `crystal.irreps`. Each partner i of a representation D is a vector of that
representation's block, with d/|G| of the elements of x. H does not mix the blocks or their partners. So one product
with H serves a different vector in each partner of each block: they are added up before it, and taken apart after it.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..crystal.geometry import Geometry
from ..crystal.irreps import Irrep, irreps_of
from ..model.sector import Sector
from ..model.sparse import Entries, Sparse
from .hessian import Hessian

# Vectors of each block, as [vector, element].
Rows = Sequence[np.ndarray]


def irreps_of_mesh(geometry: Geometry) -> list[Irrep]:
    """The representations of those operations of the crystal that keep its mesh, in the order of the blocks."""
    return irreps_of(geometry.rotations[list(geometry.unitary_operations)])


class Block:
    """The vectors of one representation. Their elements run over its components, and then over a wedge's rows."""

    def __init__(self, irrep: Irrep, gaps_x: np.ndarray, signs_x: np.ndarray, transposed_x: np.ndarray) -> None:
        self.irrep = irrep
        self.gaps_x = np.tile(gaps_x, irrep.dimension).astype(np.float32)
        self.size = len(self.gaps_x)
        self.signs_x = np.tile(signs_x, irrep.dimension)
        self._transposed_x = (transposed_x + len(gaps_x) * np.arange(irrep.dimension)[:, None]).ravel()

    def turn(self, rows: np.ndarray) -> np.ndarray:
        """Apply J to each row."""
        return self.signs_x * rows.take(self._transposed_x, axis=1)


class Blocks:
    """The blocks of a Hessian whose sector has no symmetry, in single precision."""

    def __init__(self, hessian: Hessian) -> None:
        self.hessian = hessian
        model = hessian.sector.model
        wedge = Sector(model, model.geometry.unitary_operations)
        rows_x = np.flatnonzero(wedge.across_gap_w)
        # For each entry of a full vector that crosses the gap, its place in a vector of the Hessian.
        places = np.zeros(model.layout.dimension, dtype=np.uint32)
        places[hessian.sector.entry_w[hessian.rows_x]] = np.arange(hessian.size)
        own_x = places[wedge.entry_w[rows_x]]
        transposed_x = np.searchsorted(rows_x, wedge.transposed_w[rows_x])
        irreps = irreps_of_mesh(model.geometry)
        self.each = [
            Block(irrep, hessian.gaps_x[own_x, 0], hessian.signs_x[own_x, 0], transposed_x) for irrep in irreps
        ]
        functions = [irrep.functions_pcg.reshape(-1, len(wedge.operations)) for irrep in irreps]
        self._fourier = np.concatenate(functions).astype(np.float32)
        self._starts = np.cumsum([len(each) for each in functions])[:-1]
        shape = (len(wedge.operations) * len(rows_x), hessian.size)
        self._turning_back = Sparse.joined(_turning_back(wedge, rows_x, places), shape)

    def split(self, vector_x: np.ndarray) -> list[np.ndarray]:
        """The part of a vector in each block, as [partner, element]."""
        turned_gx = (self._turning_back @ vector_x.astype(np.float32)).reshape(len(self._fourier), -1)
        parts = np.split(self._fourier @ turned_gx, self._starts)
        return [part.reshape(block.irrep.partners, -1) for block, part in zip(self.each, parts, strict=True)]

    def joined(self, parts: Rows) -> np.ndarray:
        """The vector that has these rows in the first partners of each block, and nothing in the others."""
        stacked = np.zeros((len(self._fourier), self._turning_back.shape[0] // len(self._fourier)), dtype=np.float32)
        for target, part in zip(np.split(stacked, self._starts), parts, strict=True):
            target.reshape(-1)[: part.size] = part.ravel()
        return self._turning_back.T @ (self._fourier.T @ stacked).ravel()

    def allowed(self, rows: Rows) -> list[np.ndarray]:
        """The rows without what the symmetry of their own k-points forbids, which no vector x has."""
        return self._apply(lambda vectors: vectors, rows)

    def products(self, rows: Rows) -> list[np.ndarray]:
        """Apply H to all rows."""
        by_kernel = self._apply(self.hessian.kernel, rows)
        return [block.gaps_x * own + rest for block, own, rest in zip(self.each, rows, by_kernel, strict=True)]

    def shares(self, vector_x: np.ndarray) -> np.ndarray:
        """How much of a vector lies in each block. The shares add up to 1."""
        squares = np.array([np.vdot(part, part) for part in self.split(vector_x)], dtype=float)
        return squares / squares.sum()

    def _apply(self, operator: Callable[[np.ndarray], np.ndarray], rows: Rows) -> list[np.ndarray]:
        """Apply an operator that has the crystal's symmetry, to as few vectors [x, column] as can hold the rows."""
        partners = [block.irrep.partners for block in self.each]
        needed = max(-(-len(own) // count) for own, count in zip(rows, partners, strict=True))
        results = [np.empty_like(own) for own in rows]

        def share(arrays: Rows, vector: int) -> list[np.ndarray]:
            return [each[vector * count : (vector + 1) * count] for each, count in zip(arrays, partners, strict=True)]

        for start in range(0, needed, self.hessian.width):
            vectors = range(start, min(start + self.hessian.width, needed))
            images = operator(np.stack([self.joined(share(rows, vector)) for vector in vectors], axis=1))
            for vector, image in zip(vectors, images.T, strict=True):
                for target, part in zip(share(results, vector), self.split(image), strict=True):
                    target[:] = part[: len(target)]
        return results


def _turning_back(wedge: Sector, rows_x: np.ndarray, places: np.ndarray) -> Iterator[Entries]:
    """The matrix that gives X as [operation, row of the wedge].

    A k-point that s operations leave in place is seen s times. So it is divided by √s, which keeps the norm of x.
    """
    layout, orbits = wedge.model.layout, wedge.orbits
    row_of_entry = np.full(layout.dimension, -1)
    row_of_entry[wedge.entry_w[rows_x]] = np.arange(len(rows_x))
    scales_x = np.sqrt(wedge.weight_w[rows_x] * len(layout.counts) / len(wedge.operations))
    for index, operation in enumerate(wedge.operations):
        images, sources, values = wedge.model.transformation_entries(operation, orbits.irreducible)
        rows = row_of_entry[sources]
        images, rows, values = (each[rows >= 0] for each in (images, rows, values))
        yield (
            (index * len(rows_x) + rows).astype(np.uint32),
            places[images],
            (values * scales_x[rows]).astype(np.float32),
        )
