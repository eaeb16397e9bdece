"""The quasiparticle energies in a valley."""

import numpy as np

from aiida_tdbse.engine.edge.energies import CorrectedValley
from aiida_tdbse.engine.edge.valley import POWERS_TA, Valley


def test_a_band_that_g0w0_moves_to_the_gap_keeps_its_mass():
    """A valence band, a flat conduction band, and a higher one that k·p couples to the first."""
    terms_tbb = np.zeros((len(POWERS_TA), 3, 3), dtype=complex)
    terms_tbb[0] = np.diag([0, 0.02, 0.03])
    terms_tbb[POWERS_TA.tolist().index([1, 0, 0]), [0, 2], [2, 0]] = 0.5
    valley = Valley(terms_tbb, 0, 1, 3, 0.3, 0.1, np.zeros(1), np.zeros(1), np.eye(3)[None], None)
    swapped = CorrectedValley(valley, np.array([0, 0.06, 0.05]), np.ones(3)).by_state()
    rise = swapped.transitions_kcv(swapped.valley.solve(np.array([[1e-3, 0, 0]])))[0, 0, 0] - 0.05
    np.testing.assert_allclose(rise, 2 * (0.5e-3) ** 2 / 0.03, rtol=1e-3)
