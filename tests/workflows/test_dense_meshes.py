"""The mesh that a protocol chooses, and what the results say about their errors."""

import numpy as np
import pytest

from aiida_tdbse.calculations.spectra import compute_spectrum
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import summarize
from tests.support.crystals import SAMPLES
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
    assert error < summary["errors"]["spectrum_l1"] < 2 * error
    # Without a range of the user's, the spectrum ends where the window is still complete.
    assert summary["qp_direct_gap_ev"] + 1 < chosen.outputs.equilibrium.ip.get_array("energy_ev")[-1]
    assert chosen.outputs.equilibrium.ip.get_array("energy_ev")[-1] <= summary["complete_to_ev"]


@pytest.mark.long
def test_the_patch_gives_a_kick_and_the_excitons_the_same_smooth_edge(make_builder):
    sample = SAMPLES["light-electron"]
    case = SCISSOR | {
        "dft": {"cutoff_ry": sample.cutoff_ry, "kmesh": [12, 12, 12], "interpolate": True},
        "screening": {"kmesh": [3, 3, 3], "bands": 12, "cutoff_ry": 2},
        "kernel": {"bands": [2, 5], "hartree_cutoff_ry": 3, "edge_patch": True},
        "spectrum": {"broadening_ev": 0.2, "max_ev": 5},
        "bse": {"excitons": 2, "patch_refinement": 0.6},
    }
    node = foreground.run(make_builder(base=case, atoms=sample.atoms))
    summary, kick = summarize(node), node.outputs.spectra.bse.main
    energy_ev, smooth = kick.get_array("energy_ev"), kick.get_array("eps_im")
    edge = energy_ev < summary["qp_direct_gap_ev"] + 1
    on_mesh = compute_spectrum(node.outputs.traces.bse.main, kick.creator.inputs.parameters).get_array("eps_im")
    of_excitons = node.outputs.equilibrium.bse.get_array("eps_xx_im")
    assert abs(smooth - of_excitons)[edge].sum() < 0.03 * smooth[edge].sum()
    assert abs(on_mesh - of_excitons)[edge].sum() > 0.07 * smooth[edge].sum()
    assert summary["errors"]["binding_ev"] < 0.2 * summary["excitons"]["bse"]["binding_ev"] < 0.004
    assert 0.02 < summary["errors"]["edge_l1"] < 0.15
