"""The three products that `blocks` takes in one plane of its grid, as one compiled loop.

The matrices are so small that BLAS would spend much of its time in copying them. Here nothing leaves the cache between
the products. An array of states has its real and imaginary parts side by side, as a last axis.
"""

import numpy as np

from ...runtime.compiled import compiled, inner
from ...runtime.lanes import LANES, aligned_floats, load, paired_times_i, store, zero

# The rows whose sums stay in registers, and those that go through the last two products together.
ROWS = 3
PANEL = 6
# With longer sums than this, BLAS is quicker. All three only affect the speed.
MOST_TERMS = 128


@inner
def _multiply(left_ji: np.ndarray, first: int, right_jx: np.ndarray, out_ix: np.ndarray) -> None:
    """Set out = leftᵀ right, from the column `first` of the left on. A last block overlaps the one before it."""
    rows, columns = out_ix.shape[:2]
    for column in range(0, columns, LANES):
        x = min(column, columns - LANES)
        for row in range(0, rows, ROWS):
            i = min(row, rows - ROWS)
            # Unsigned indices need no test for a negative value.
            a, b, c = np.uint64(first + i), np.uint64(first + i + 1), np.uint64(first + i + 2)
            p = q = r = s = t = u = zero()
            for j in range(len(right_jx)):
                z = load(right_jx, (j, x))
                p, q = p + z * left_ji[j, a].real, q + z * left_ji[j, a].imag
                r, s = r + z * left_ji[j, b].real, s + z * left_ji[j, b].imag
                t, u = t + z * left_ji[j, c].real, u + z * left_ji[j, c].imag
            store(out_ix, (i, x), p + paired_times_i(q))
            store(out_ix, (i + 1, x), r + paired_times_i(s))
            store(out_ix, (i + 2, x), t + paired_times_i(u))


@compiled
def _products(
    forward_gr: np.ndarray,
    left_ogx: np.ndarray,
    right_orkp: np.ndarray,
    back_rs: np.ndarray,
    grid_rkm: np.ndarray,
    panel_rpm: np.ndarray,
    out_osx: np.ndarray,
) -> None:
    points, panel, count, _ = panel_rpm.shape
    pairs = right_orkp.shape[3]
    for plane in range(len(out_osx)):
        _multiply(forward_gr, 0, left_ogx[plane], grid_rkm.reshape(points, -1, 2))
        for start in range(0, pairs, panel):
            first = min(start, pairs - panel)
            for r in range(points):
                _multiply(right_orkp[plane, r], first, grid_rkm[r], panel_rpm[r])
            own_sx = out_osx[plane, :, first * count : (first + panel) * count]
            _multiply(back_rs, 0, panel_rpm.reshape(points, -1, 2), own_sx)


def plane_products(
    forward_rg: np.ndarray, left_ogx: np.ndarray, right_orkp: np.ndarray, back_sr: np.ndarray, out_osx: np.ndarray
) -> None:
    """Set out[o, s, (p, m)] = Σ_r back[s, r] Σ_k right[o, r, k, p] Σ_g forward[r, g] left[o, g, (k, m)]."""
    _, points, terms, pairs = right_orkp.shape
    count = left_ogx.shape[2] // terms
    if count < LANES or min(points, pairs, len(back_sr)) < ROWS or terms > MOST_TERMS:
        for out_sx, left_gx, right_rkp in zip(out_osx, left_ogx, right_orkp, strict=True):
            products_rpm = right_rkp.swapaxes(1, 2) @ (forward_rg @ left_gx).reshape(points, terms, count)
            np.matmul(back_sr, products_rpm.reshape(points, -1), out=out_sx)
        return

    grid, panel = (aligned_floats(points, rows, count, 2) for rows in (terms, min(PANEL, pairs)))
    left, out = (each[..., None].view(np.float32) for each in (left_ogx, out_osx))
    _products(forward_rg.T.copy(), left, right_orkp, back_sr.T.copy(), grid, panel, out)
