"""Joins excitons of equal energy into levels, names their symmetry, and finds the first bright one."""

from collections.abc import Sequence

import numpy as np

from .. import units
from ..crystal.irreps import Irrep
from ..runtime.checkpoints import Arrays

# Excitons that are this near are listed as one level. It is chosen by judgement, and doubling it changes no level of Si
# or the h-BN layer.
SAME_LEVEL = 5e-4 / units.HARTREE_EV
# A level is bright with this share of the largest strength within an eV of the lowest level. It is chosen by judgement,
# and doubling it leaves the first bright exciton of Si and of the h-BN layer.
BRIGHT_SHARE = 0.01
CHARACTERS = ("weights", "singlet_share", "spin_flip_share")


def first_bright_ev(levels: Arrays, reference_strength: float) -> float | None:
    """The energy of the lowest level that is bright beside its neighbours and the reference, if there is one."""
    energies_ev = levels["energies_ev"]
    # A level that a patch has corrected is compared with the others as it was on their mesh.
    totals = levels.get("mesh_oscillator_strengths", levels["oscillator_strengths"]).sum(axis=1)
    nearby = max(totals[energies_ev <= energies_ev[0] + 1].max(), reference_strength)
    bright = totals >= max(BRIGHT_SHARE * nearby, 1e-7 * (not reference_strength))
    return float(energies_ev[bright.argmax()]) if bright.any() else None


def distinct_levels(states: Arrays, irreps: Sequence[Irrep] = (), whole: bool = False) -> Arrays:
    """The states joined into degenerate levels, as far as they have converged to true excitons.

    `irreps` are those that the states' `symmetry_shares` refer to. With `whole`, the last level is dropped, since it
    may lack members.
    """
    energies = states["energies"]
    converged = np.cumprod((states["errors"] < SAME_LEVEL) | (energies < energies[0] + SAME_LEVEL)).sum()
    edges = np.r_[np.flatnonzero(np.diff(energies[:converged], prepend=-1) > SAME_LEVEL), converged]
    edges = edges[:-1] if whole and len(edges) > 2 else edges

    def sums(values: np.ndarray) -> np.ndarray:
        inside = edges[edges <= len(values)]
        return np.add.reduceat(values[: inside[-1]], inside[:-1])

    def means(values: np.ndarray) -> np.ndarray:
        return (sums(values).T / sums(np.ones(len(values)))).T

    levels = {
        "energies_ev": means(energies) * units.HARTREE_EV,
        "oscillator_strengths": sums(np.einsum("xaa->xa", states["strengths"])),
        "degeneracies": np.diff(edges),
        **{name: means(states[name]).astype(np.float32) for name in CHARACTERS if name in states},
    }
    if "symmetry_shares" in states:
        levels["symmetry_labels"] = _symmetry_names(sums(states["symmetry_shares"]), irreps)
    return levels


def _symmetry_names(shares_li: np.ndarray, irreps: Sequence[Irrep]) -> np.ndarray:
    """Such as `T1u`, or `A1+2E` where levels coincide, from how many of each level's states each irrep has."""
    names = []
    for shares_i in shares_li:
        # Half of a conjugate pair, as without time reversal, counts too.
        counts = [int(share / irrep.dimension + 0.6) for share, irrep in zip(shares_i, irreps, strict=True)]
        parts = [f"{n if n > 1 else ''}{irrep.name}" for n, irrep in zip(counts, irreps, strict=True) if n]
        names.append("+".join(parts))
    return np.array(names, dtype=bytes)
