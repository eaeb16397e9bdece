"""The band window that holds all transitions up to an energy, its *reach*.

    a full band v belongs to it if        min_k (E_bottom,k − E_v,k) ≤ reach
    an empty band c belongs to it if      min_k (E_c,k − E_top,k) ≤ reach

E are Kohn-Sham energies in eV. *Top* is the highest full band, and *bottom* the lowest empty one. Light keeps k, so
only these vertical transitions count. See the row "window" in docs/protocols.md.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine import units
from ..engine.states.bands import DEGENERACY

# An edge moves outwards by up to this many scalar bands to where it cuts no degenerate set. Without spin a point
# group has sets of at most three bands, so two complete any one of them.
CLOSING_BANDS = 2


def reach_ev(energies_kn: np.ndarray, valence_bands: int, limits: Mapping[str, Any], weights_k: Any = None) -> float:
    """The highest Kohn-Sham transition that the keys of `WindowLimits` ask for."""
    gaps_k = energies_kn[:, valence_bands] - energies_kn[:, valence_bands - 1]
    reaches = [limits.get("max_transition_ev") or 0, gaps_k.min() + (limits.get("above_gap_ev") or 0)]
    if above_median_ev := limits.get("above_median_ev"):
        reaches.append(np.quantile(gaps_k, 0.5, weights=weights_k, method="inverted_cdf") + above_median_ev)
    return float(max(reaches))


def window_for(
    energies_kn: np.ndarray,
    valence_bands: int,
    widest: tuple[int, int],
    max_transition_ev: float,
    above_gap_ev: float,
    spins: int = 1,
) -> list[int]:
    """The first and last band, counting from 1, within `widest`. Spinors come in whole pairs."""
    top_k = energies_kn[:, valence_bands - 1]
    bottom_k = energies_kn[:, valence_bands]
    reach = max(max_transition_ev, (bottom_k - top_k).min() + above_gap_ev) + 1e-6
    lowest_from_v = (bottom_k[:, None] - energies_kn[:, :valence_bands]).min(axis=0)
    lowest_into_c = (energies_kn[:, valence_bands:] - top_k[:, None]).min(axis=0)
    below = valence_bands - int((lowest_from_v <= reach).sum())
    last = valence_bands + int((lowest_into_c <= reach).sum())
    below = max(below - below % spins, widest[0] - 1)
    last = min(last + last % spins, widest[1])
    # An edge is clean if the bands on its two sides are apart at every k.
    is_apart_n = (np.diff(energies_kn) > DEGENERACY * units.HARTREE_EV).all(axis=0)
    clean = {0, *(1 + np.flatnonzero(is_apart_n)).tolist()}
    moves = range(0, spins * CLOSING_BANDS + 1, spins)
    below = next((below - move for move in moves if below - move in clean and below - move >= widest[0] - 1), below)
    last = next((last + move for move in moves if last + move in clean and last + move <= widest[1]), last)
    return [below + 1, last]


@calcfunction
def narrow_window(parameters: orm.Dict, limits: orm.Dict, bands: orm.BandsData, ground_state: orm.Dict) -> orm.Dict:
    """`parameters` with only those of its `bands` that `limits` asks for. The other two are pw.x's outputs."""
    spins = 2 if ground_state.get("non_colinear_calculation") else 1
    valence_bands = round(spins * ground_state["number_of_electrons"] / 2)
    energies_kn = bands.get_bands()
    weights_k = bands.get_array("weights") if "weights" in bands.get_arraynames() else None
    needed_ev = reach_ev(energies_kn, valence_bands, limits.get_dict(), weights_k)
    narrowed: dict[str, Any] = {
        "bands": window_for(energies_kn, valence_bands, parameters["bands"], needed_ev, 0, spins)
    }
    if "hartree_cutoff_ry" in parameters:  # Those of the kernel, not of G0W0.
        narrowed["needed_to_ev"] = round(needed_ev, 2)
    return orm.Dict(parameters.get_dict() | narrowed)


@calcfunction
def end_spectrum(spectrum: orm.Dict, window: orm.Dict, kernel: orm.Dict, dynamics: orm.Dict) -> orm.Dict:
    """`spectrum` up to where the window is complete.

    `window` is the kernel's parameters, and the others are summaries.
    """
    complete_ev = min(window.get("needed_to_ev") or np.inf, kernel["lowest_omitted_transition_ev"])
    opening_ev = dynamics["qp_direct_gap_ev"] - kernel["ks_direct_gap_ev"]
    return orm.Dict(spectrum.get_dict() | {"max_ev": float(np.floor(10 * (complete_ev + opening_ev)) / 10)})
