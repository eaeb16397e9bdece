"""A workflow that the daemon of an earlier release had started goes on in this one."""

import plumpy
import pytest
from aiida.engine import Runner
from aiida.engine.utils import instantiate_process

from tests.support.samples import TINY

# The outline of formats 1 and 2. A workflow that waited in the loop over its batches had the position 11.
STAGE_STEPS = (
    *("run_scf", "inspect_scf", "run_nscf", "run_fine_nscf", "run_screening"),
    *("run_g0w0", "run_kernel", "run_bse", "inspect_bse"),
)
OUTLINE = ("setup", *STAGE_STEPS, "plan_batches", None, "results", "clean")


def stepper(kind, **state):
    return {"!!meta": {"class_name": f"plumpy.workchains:_{kind}Stepper"}, **state}


def before(step):
    """The place of a workflow that takes this step next, as those releases saved it."""
    function = stepper("Function", _fn=step)
    if step in OUTLINE:
        return stepper("Block", _pos=OUTLINE.index(step), stepper_state=function)
    loop = stepper("While", stepper_state=stepper("Block", _pos=1, stepper_state=function))
    return stepper("Block", _pos=OUTLINE.index(None), stepper_state=loop)


@pytest.fixture
def upgraded(make_builder, silicon):
    """Loads a pipeline that has its kernel and no excitons yet, from a checkpoint with a released place."""
    finished = dict(silicon.outputs.folders)
    builder = make_builder({"bse": {"levels": ["bse"]}}, None, {"spectrum": TINY["spectrum"]}, finished=finished)
    builder.pop("propagation", None)
    runner = Runner(poll_interval=0.1)
    started = instantiate_process(runner, builder)
    started.setup()
    started.update_outputs()

    def load(step):
        saved = plumpy.Bundle(started, dereference=True)
        del saved["CONTEXT"]["has_stages"]
        saved["stepper_state"] = before(step)
        return saved.unbundle(plumpy.LoadSaveContext(runner=runner, loop=runner.loop))

    yield load
    started.close()


def test_each_released_place_leads_to_the_step_that_does_its_work(upgraded):
    expected = {step: step for step in ("plan_batches", "inspect_batches", "results", "clean")}
    for step in (*STAGE_STEPS, *expected):
        place = plumpy.Bundle(upgraded(step))["stepper_state"]
        if step in STAGE_STEPS:
            assert place["stepper_state"] == stepper("While")
        while "stepper_state" in place:
            place = place["stepper_state"]
        assert place.get("_fn") == expected.get(step)


def test_a_workflow_from_before_its_excitons_runs_only_what_is_left(upgraded, silicon):
    process = upgraded("run_bse")
    process.execute()
    assert process.node.is_finished_ok
    assert [job.process_label for job in process.node.called if "WorkChain" in job.process_label] == [
        "BseBaseWorkChain"
    ]
    found, expected = (node.outputs.excitons.bse.get_array("energies_ev")[0] for node in (process.node, silicon))
    assert found == pytest.approx(expected, abs=1e-4)
