"""How far a spectrum and an exciton are from their values with all bands and with infinite cut-offs.

Independent particles need only the transitions in the range that is shown. The kernel, however, mixes those with the
transitions outside the window, and so moves strength into that range. To first order, the share that it moves is

    δ = s U/Δ        s = 1 − χ_window/χ_all

χ is the static susceptibility without local fields, so s says how much the window leaves out. U is the attraction of a
pair that sits on one atom, which is the size of the kernel. Δ stands for the distance to the omitted transitions. This
is a model and no bound. Its constants were set on the first crystals of docs/errors.md, and tested on the others.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import units
from .mesh_error import ENERGY_BIN_EV, TransitionTable, screening_of, self_attraction_ev

# Δ for the whole spectrum of a bulk crystal. It is the least of the 9, 12, 13 and 16 eV of NaCl, LiF, MgO and h-BN.
DISTANCE_EV = 9.0
# Δ for the first eV above the gap. NaCl, MgO and LiF have 12, 19 and 21 eV.
EDGE_DISTANCE_EV = 11.0
# Δ for a layer, whose spectrum shows little more than that first eV. It is cautious, since only the h-BN layer was
# measured, where symmetry keeps most of the omitted transitions from mixing and Δ is 50 eV.
LAYER_DISTANCE_EV = 16.0
# A window that a user chose may end nearer to the gap than this, which no bulk protocol's does. Δ then shrinks in
# proportion, but at most to the share below. Both are judgements.
NARROW_EV = 1.5
LEAST_SHARE = 0.2
# What the cut-offs and the screening's mesh of `balanced` leave in Im ε. Si, AlP and diamond have 1.5, 2.8 and 3.0 %.
CUTOFFS_L1 = 0.03
# What those and the compression leave of a binding energy, which is 2.5 % in h-BN and 4.5 % in NaCl.
CUTOFFS_BINDING_SHARE = 0.045
# A binding changes by this much of the edge's δ. LiF's window alone is worth 4 % of it.
BINDING_PER_EDGE = 0.1


class BasisError(NamedTuple):
    """The L1 errors of Im ε and of its first eV, and the relative error of a binding energy."""

    spectrum_l1: float
    edge_l1: float
    binding_share: float


def window_susceptibility(table: TransitionTable, volume_a3: float, electrons_per_state: int) -> float:
    """The trace of ε(0) − 1 of independent particles, which is (8π f/Ω) Σ_t w_t S_t/E_t for f electrons in a state."""
    energies_e = np.arange(len(table.strengths_e)).clip(0.5) * ENERGY_BIN_EV / units.HARTREE_EV
    return float(
        8 * np.pi * electrons_per_state * units.BOHR_ANGSTROM**3 / volume_a3 * (table.strengths_e / energies_e).sum()
    )


def basis_error(kernel: Mapping[str, Any], of_window: float, cell_a: np.ndarray, atoms: int) -> BasisError:
    """`kernel` is the summary of one that has a screening, and `of_window` its `window_susceptibility`."""
    axis = kernel.get("isolated_axis")
    susceptibility = np.array(kernel["epsilon_infinity_no_local_fields"]) - np.eye(3)
    whole, height_a = float(np.trace(susceptibility)), None
    if axis is not None:
        # A layer screens a field along its normal, so that part hardly absorbs.
        height_a = float(np.linalg.norm(cell_a[axis]))
        whole -= cell_a[axis] @ susceptibility @ cell_a[axis] / height_a**2
    omitted = max(1 - of_window / whole, 0)
    mixing_ev = omitted * self_attraction_ev(cell_a, 1 / atoms, screening_of(kernel), height_a)
    reach_ev = kernel["lowest_omitted_transition_ev"] - kernel["ks_direct_gap_ev"]
    mixing_ev /= np.clip(reach_ev / NARROW_EV, LEAST_SHARE, 1)
    edge = mixing_ev / (LAYER_DISTANCE_EV if height_a else EDGE_DISTANCE_EV)
    return BasisError(
        math.hypot(CUTOFFS_L1, edge if height_a else mixing_ev / DISTANCE_EV),
        math.hypot(CUTOFFS_L1, edge),
        math.hypot(CUTOFFS_BINDING_SHARE, BINDING_PER_EDGE * edge),
    )
