"""A real function of r times plane-wave states, without an FFT.

The plane waves fill only half of the grid along each axis, and the waves cos + sin span them with real matrices. Along
axes as short as those of a unit cell, such matrix products are nearly twice as quick as an FFT.
"""

import math
from functools import lru_cache

import numpy as np

# States that go through the grid together. One plane of them stays in the processor's cache. It affects only the speed.
BLOCK = 16


def multiplied(values_r: np.ndarray, miller_Gc: np.ndarray, rows_nG: np.ndarray) -> np.ndarray:
    """The product of each row with the function that has these values on the grid, on the same plane waves."""
    # The longest axis comes first, where its matrix acts on the fewest lines.
    order = np.argsort(values_r.shape)[::-1]
    values_r = values_r.transpose(order)
    miller_Gc = miller_Gc[:, order]
    # A common factor exp(iG·r) changes nothing, so the box can be centred on the plane waves.
    low = miller_Gc.min(axis=0)
    size = (np.ptp(miller_Gc, axis=0) + 1) // 2 * 2 + 1
    places_G = np.ravel_multi_index(tuple((miller_Gc - low).T), size)
    first, second, third = (_waves(*pair, values_r.dtype) for pair in zip(values_r.shape, size.tolist(), strict=True))
    products_nG = np.empty_like(rows_nG)
    for rows in np.array_split(np.arange(len(rows_nG)), max(1, math.ceil(len(rows_nG) / BLOCK))):
        box = np.zeros((size.prod(), len(rows)), dtype=rows_nG.dtype)
        box[places_G] = rows_nG[rows].T
        planes = first @ _mixed(box.reshape(*size, -1), 1j).view(values_r.dtype).reshape(size[0], -1)
        for plane, values in zip(planes.reshape(len(first), size[1], -1), values_r, strict=True):
            on_grid = third @ (second @ plane).reshape(len(second), size[2], -1)
            on_grid *= values[..., None]
            np.matmul(second.T, (third.T @ on_grid).reshape(len(second), -1), out=plane)
        box = _mixed((first.T @ planes).view(rows_nG.dtype).reshape(*size, -1), -1j)
        products_nG[rows] = box.reshape(-1, len(rows))[places_G].T
    return products_nG


@lru_cache(256)
def _waves(points: int, count: int, precision: np.dtype) -> np.ndarray:
    """(cos + sin)(2π g x / points) / √points as [x, g], for `count` values of g around zero."""
    angles = 2 * np.pi / points * np.outer(np.arange(points), np.arange(count) - count // 2)
    return ((np.cos(angles) + np.sin(angles)) / np.sqrt(points)).astype(precision)


def _mixed(box: np.ndarray, i: complex) -> np.ndarray:
    """From the coefficients of exp(igx) to those of cos + sin along all three axes, or with −i for i, back."""
    # The three mixings, each (1 + i)/2 of the wave and (1 − i)/2 of its mirror image, add up to these few terms.
    pair = box[::-1] + box[:, ::-1] + box[:, :, ::-1] - box[::-1, ::-1, ::-1]
    return (1 + i) / 4 * pair + (1 - i) / 4 * pair[::-1, ::-1, ::-1]
