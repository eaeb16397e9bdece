"""The band window that holds all transitions up to an energy."""

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine import units
from ..engine.states.bands import DEGENERACY

# An edge moves outwards by up to this many bands to where it cuts no degenerate set.
CLOSING_BANDS = 2


def window_for(
    energies_kn: np.ndarray, valence_bands: int, widest: tuple[int, int], max_transition_ev: float, above_gap_ev: float
) -> list[int]:
    """The first and last band, counting from 1, within `widest`."""
    top_k, bottom_k = energies_kn[:, valence_bands - 1], energies_kn[:, valence_bands]
    reach = max(max_transition_ev, (bottom_k - top_k).min() + above_gap_ev) + 1e-6
    below = valence_bands - int(((bottom_k[:, None] - energies_kn[:, :valence_bands]).min(axis=0) <= reach).sum())
    last = valence_bands + int(((energies_kn[:, valence_bands:] - top_k[:, None]).min(axis=0) <= reach).sum())
    below, last = max(below, widest[0] - 1), min(last, widest[1])
    clean = {0, *(1 + np.flatnonzero((np.diff(energies_kn) > DEGENERACY * units.HARTREE_EV).all(axis=0))).tolist()}
    moves = range(CLOSING_BANDS + 1)
    below = next((below - move for move in moves if below - move in clean and below - move >= widest[0] - 1), below)
    last = next((last + move for move in moves if last + move in clean and last + move <= widest[1]), last)
    return [below + 1, last]


@calcfunction
def narrow_window(parameters: orm.Dict, limits: orm.Dict, bands: orm.BandsData, ground_state: orm.Dict) -> orm.Dict:
    """`parameters` with only those of its `bands` that `limits` asks for. The other two are pw.x's outputs."""
    valence_bands = round(
        ground_state["number_of_electrons"] / (1 if ground_state.get("non_colinear_calculation") else 2)
    )
    energies = (limits.get(key) or 0 for key in ("max_transition_ev", "above_gap_ev"))
    window = window_for(bands.get_bands(), valence_bands, parameters["bands"], *energies)
    return orm.Dict(parameters.get_dict() | {"bands": window})
