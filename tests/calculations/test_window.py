import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aiida_tdbse.calculations.window import window_for


@given(st.integers(0, 10**6), st.floats(0, 6))
@settings(max_examples=50, deadline=None, derandomize=True, database=None)
def test_a_chosen_window_omits_no_transition_within_its_reach(seed, above_gap_ev):
    energies_kn = np.sort(np.random.default_rng(seed).integers(0, 30, (4, 12)), axis=1) / 2 + (np.arange(12) >= 5)
    first, last = window_for(energies_kn, 5, (1, 12), 0, above_gap_ev)
    transitions_kcv = energies_kn[:, 5:, None] - energies_kn[:, None, :5]
    _, empty, full = np.nonzero(transitions_kcv <= transitions_kcv.min() + above_gap_ev)
    assert first <= full.min() + 1 <= first + 2
    assert last >= empty.max() + 6 >= last - 2
