"""The inner sums of Σ_c, over the elements Q and Q′ of a W with one plasmon pole for each.

    S = Σ_QQ′ ρ(Q) R_QQ′ ρ*(Q′) / (offset + ω̃_QQ′)

The symbols are those of `correlation`, and a pair of states has the pair density ρ and an offset ±(E_n − E_m). Pairs
with the same offset, as the vectors of one slice of the high bands make them, share their denominators. For those, a
matrix product first sums ρ(Q) ρ*(Q′), which takes a third of the time.
"""

from collections.abc import Sequence

import numpy as np

from ..runtime.compiled import compiled

# Pairs of states that go through all elements of W together, out of the processor's cache, and the multiple to which
# their number is padded. Then the rows and the sets of one matrix product. All four affect only the speed.
PAIRS = 384
LANES = 32
PANEL = 64
SETS = 4

# The poles ω̃ and the residues R, each as [Q, Q′].
Poles = tuple[np.ndarray, np.ndarray]


@compiled
def _sum_poles(
    real_Qp: np.ndarray,
    imag_Qp: np.ndarray,
    residues_QQ: np.ndarray,
    poles_QQ: np.ndarray,
    offsets_p: np.ndarray,
    damping_squared: np.float32,
    values_Qp: np.ndarray,
    slopes_Qp: np.ndarray,
) -> None:
    """Add Σ_Q′ ρ(Q) R ρ*(Q′) / (offset + ω̃), damped, and its slope in the offset, for each Q and pair p of states.

    R is Hermitian and ω̃ symmetric. So the loop covers one triangle, and counts each real part off the diagonal twice.
    """
    for a in range(len(poles_QQ)):
        for b in range(a + 1):
            twice = np.float32(1 if a == b else 2)
            real = twice * residues_QQ[a, b].real
            imag = twice * residues_QQ[a, b].imag
            pole = poles_QQ[a, b]
            for p in range(len(offsets_p)):
                x = real_Qp[a, p]
                y = imag_Qp[a, p]
                distance = offsets_p[p] + pole
                inverse = np.float32(1) / (distance * distance + damping_squared)
                strength = ((real * x - imag * y) * real_Qp[b, p] + (real * y + imag * x) * imag_Qp[b, p]) * inverse
                values_Qp[a, p] += strength * distance
                slopes_Qp[a, p] += strength * (damping_squared - distance * distance) * inverse


def pole_sums(rho_Qp: np.ndarray, poles: Poles, offsets_p: np.ndarray, damping: float) -> np.ndarray:
    """Σ_QQ′ ρ(Q) R ρ*(Q′) / (offset + ω̃) as [value and slope, pair], on as many Q as `poles` has."""
    sums_dp = np.empty((2, len(offsets_p)))
    size = len(poles[0])
    for start in range(0, len(offsets_p), PAIRS):
        part_Qp = rho_Qp[:size, start : start + PAIRS]
        count = part_Qp.shape[1]
        # Whole vector registers, since a remainder goes through the loop one pair at a time.
        work_wQp = np.zeros((4, size, -(-count // LANES) * LANES), dtype=np.float32)
        padded_p = np.ones(work_wQp.shape[2], dtype=np.float32)
        work_wQp[0, :, :count] = part_Qp.real
        work_wQp[1, :, :count] = part_Qp.imag
        padded_p[:count] = offsets_p[start : start + PAIRS]
        _sum_poles(*work_wQp[:2], poles[1], poles[0], padded_p, np.float32(damping**2), *work_wQp[2:])
        sums_dp[:, start : start + PAIRS] = work_wQp[2:].sum(axis=1)[:, :count]
    return sums_dp


@compiled
def _sum_shared_poles(
    first: int,
    products_saQ: np.ndarray,
    residues_QQ: np.ndarray,
    poles_QQ: np.ndarray,
    offsets_s: np.ndarray,
    damping_squared: np.float32,
    sums_ds: np.ndarray,
) -> None:
    """Add what the rows from `first` on give to S and its slope, for each set s.

    The products ρ*(Q) ρ(Q′) and the residues have their real and imaginary parts side by side.
    """
    for a in range(first, min(first + products_saQ.shape[1], len(poles_QQ))):
        residues_Q, poles_Q = residues_QQ[a], poles_QQ[a]
        for s in range(len(offsets_s)):
            products_Q, offset = products_saQ[s, a - first], offsets_s[s]
            value = slope = np.float32(0)
            for b in range(a + 1):
                distance = offset + poles_Q[b]
                inverse = np.float32(1 if a == b else 2) / (distance * distance + damping_squared)
                strength = (
                    residues_Q[2 * b] * products_Q[2 * b] + residues_Q[2 * b + 1] * products_Q[2 * b + 1]
                ) * inverse
                value += strength * distance
                slope += strength * (damping_squared - distance * distance) * inverse * np.float32(1 if a == b else 0.5)
            sums_ds[0, s] += value
            sums_ds[1, s] += slope


def shared_pole_sums(rho_sQp: np.ndarray, poles: Sequence[Poles], offsets_s: np.ndarray, damping: float) -> np.ndarray:
    """S summed over the pairs p of each set s, as [W, value and slope, set]. Each W takes as many Q as it has."""
    sums_wds = np.zeros((len(poles), 2, len(offsets_s)))
    for start in range(0, len(offsets_s), SETS):
        own = slice(start, start + SETS)
        offsets, sums_wdo = offsets_s[own].astype(np.float32), sums_wds[..., own].copy()
        for first in range(0, rho_sQp.shape[1], PANEL):
            stop = first + PANEL
            products_saQ = (rho_sQp[own, first:stop].conj() @ rho_sQp[own, :stop].swapaxes(1, 2)).view(np.float32)
            for sums_do, (poles_QQ, residues_QQ) in zip(sums_wdo, poles, strict=True):
                residues = residues_QQ.view(np.float32)
                _sum_shared_poles(first, products_saQ, residues, poles_QQ, offsets, np.float32(damping**2), sums_do)
        sums_wds[..., own] = sums_wdo
    return sums_wds
