"""The convergence of tiny silicon."""

import numpy as np
import pytest
import yaml

from aiida_tdbse.cli.case import launch
from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results import export
from aiida_tdbse.views.tables import columns_of
from aiida_tdbse.workflows.experiments.convergence import remaining_errors
from tests.support.plugin.graph import jobs_of
from tests.support.samples import write_case


def test_the_remaining_error_is_exact_for_a_series_in_one_over_the_bands():
    earlier, later = ({"bands": n, "gap_ev": 3 + 9 / n, "exciton_ev": 2} for n in (60, 90))
    assert remaining_errors(earlier, later, "bands") == {"gap_ev": pytest.approx(0.1), "exciton_ev": 0}


@pytest.fixture(scope="module")
def converge(make_builder):
    def run(tolerance_ev, reusable=()):
        overrides = {"convergence": {"tolerance_ev": tolerance_ev, "max_steps": 1}, "kernel": {"bands": [4, 5]}}
        return foreground.run(make_builder(overrides, workflow="convergence", reusable=reusable))

    return run


@pytest.fixture(scope="module")
def convergence(converge):
    return converge(0.15)


@pytest.mark.long
def test_convergence_refines_in_turn_and_reuses_stages(convergence, tmp_path):
    node = convergence
    assert node.is_finished_ok, node.exit_message or node.exception
    steps, outcome = columns_of(node.outputs.steps), node.outputs.outcome
    assert steps["phase"].tolist() == ["start", "bands", "screening_kmesh", "kmesh"]
    assert (steps["bands"].tolist(), steps["kmesh"][-1]) == ([14, 21, 21, 21], "8x8x8")
    assert [len(jobs_of(node, stage)) for stage in ("pw", "screening", "g0w0", "kernel")] == [6, 3, 3, 4]
    assert outcome["exciton_error_ev"] >= abs(np.diff(steps["exciton_ev"])[-1])
    assert 0 < outcome["gap_error_ev"] < outcome["exciton_error_ev"] < 0.15
    assert (outcome["gap_ev"], outcome["exciton_ev"]) == pytest.approx((steps["gap_ev"][-1], steps["exciton_ev"][-1]))

    assert {"convergence.png", "converged.yaml"} <= set(export.export(node, tmp_path)["files"])
    converged = yaml.safe_load((tmp_path / "converged.yaml").read_text())
    assert read_case(write_case(tmp_path, **converged)).overrides["screening"]["kmesh"] == [4, 4, 4]


@pytest.mark.long
def test_a_tolerance_that_is_not_reached_fails_and_keeps_its_steps(convergence, converge):
    node = converge(0.001, launch.folders_of(convergence))
    assert node.exit_status == node.process_class.exit_codes.ERROR_NOT_CONVERGED.status
    assert "not reached for bands and screening_kmesh and kmesh;" in node.exit_message
    assert not jobs_of(node, "kernel")
    assert node.outputs.outcome["exciton_error_ev"] == pytest.approx(convergence.outputs.outcome["exciton_error_ev"])
