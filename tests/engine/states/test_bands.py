"""The warning about a window's edge."""

import numpy as np
import pytest

from aiida_tdbse.engine import units
from aiida_tdbse.engine.states.bands import Window


@pytest.mark.parametrize(("needed_to_ev", "count"), [(None, 1), (4.0, 1), (3.1, 0), (2.0, 0)])
def test_a_cut_between_close_levels_is_warned_of_only_well_inside_the_needed_range(needed_to_ev, count):
    energies_kn = np.array([[0, 2.0, 2.6, 5], [0, 3.0, 3.01, 5]]) / units.HARTREE_EV
    assert len(Window(0, 2, 1, energies_kn).warnings(needed_to_ev)) == count
