"""The mesh that a protocol chooses, and what the results say about their errors."""

import re

import numpy as np
import pytest

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results.summary import headlines, summarize
from aiida_tdbse.planning.protocols import load_protocol, resolve

from .graph import called
from .samples import SCISSOR, SILICON, TINY


def resolved(overrides):
    return resolve(load_protocol("balanced"), overrides, SILICON, 4)


def test_a_given_mesh_is_obeyed_and_interpolated_only_when_it_is_dense():
    assert resolved({}).kernel.mesh_tolerance
    dense, small = (resolved({"dft": {"kmesh": [count] * 3}}) for count in (25, 4))
    assert (dense.dft.kmesh, dense.dft.interpolate, dense.kernel.mesh_tolerance) == ((25, 25, 25), True, None)
    assert dense.screening.kmesh == resolved({}).screening.kmesh
    assert (small.dft.interpolate, small.screening.kmesh) == (False, None)
    by_hand = resolved({"dft": {"kmesh": [16] * 3}, "screening": {"bands": 40, "kmesh": [4] * 3}})
    assert not by_hand.dft.interpolate
    with pytest.raises(ValueError, match="remove one of the two"):
        resolved({"dft": {"kmesh": [25] * 3}, "kernel": {"mesh_tolerance": 0.1}})


def test_a_coarse_mesh_gets_a_warning_that_names_a_better_one(silicon):
    summary = summarize(silicon)
    (warning,) = (text for text in summary["warnings"] if "too coarse" in text)
    assert int(re.search(r"dft.kmesh \[(\d+),", warning)[1]) >= 6
    assert summary["errors"]["spectrum_l1"] > 0.1
    assert any(line.startswith("Estimated numerical error") for line in headlines(summary))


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
