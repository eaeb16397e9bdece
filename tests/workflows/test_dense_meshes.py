"""The mesh that a protocol chooses, and what the results say about their errors."""

import numpy as np
import pytest

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from tests.support.plugin.graph import called
from tests.support.samples import SCISSOR, TINY


@pytest.mark.long
def test_the_chosen_mesh_gives_the_spectrum_of_a_finer_one(make_builder):
    """At the level of independent particles, with lines so wide that a small mesh does."""
    base = SCISSOR | {"screening": TINY["screening"] | {"kmesh": [3, 3, 3]}, "fields": [], "bse": {"levels": ["ip"]}}
    base |= {"dft": {"cutoff_ry": 10}, "spectrum": {"broadening_ev": 0.5}, "kernel": {"hartree_cutoff_ry": 3}}
    chosen = foreground.run(make_builder({"kernel": {"mesh_tolerance": 0.04}}, base=base))
    summary = summarize(chosen)
    assert summary["warnings"] == []
    assert "fine_nscf" not in called(chosen)
    finer = {"dft": {"kmesh": [3 * count // 2 for count in summary["kmesh"]], "interpolate": True}}
    reference = foreground.run(make_builder(finer, base=base, reusable=list(chosen.outputs.folders.values())))
    ours, exact = (node.outputs.equilibrium.ip.get_array("eps_xx_im") for node in (chosen, reference))
    shown = slice(min(len(ours), len(exact)))
    error = np.abs(ours[shown] - exact[shown]).sum() / exact[shown].sum()
    assert error < 0.05
    assert summary["errors"]["spectrum_l1"] == pytest.approx(error, abs=0.025)
    # Without a range of the user's, the spectrum ends where the window is still complete.
    assert summary["qp_direct_gap_ev"] + 1 < chosen.outputs.equilibrium.ip.get_array("energy_ev")[-1]
    assert chosen.outputs.equilibrium.ip.get_array("energy_ev")[-1] <= summary["complete_to_ev"]
