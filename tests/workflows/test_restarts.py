"""Failures of real jobs, and how the work chains answer them."""

import json
import os

import pytest

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.views.tables import columns_of
from tests.support.plugin.graph import jobs_of
from tests.support.samples import PULSE

# Waits for the first piece of progress, then kills the engine.
KILL = """if first "$1"; then
  "$ENGINE" "$@" & until grep -q progress engine.log || ! kill -0 $!; do :; done; kill -%s $!; wait $!; exit
fi"""
OUT_OF_MEMORY = """if first "$1"; then
  echo '{"label": "OUT_OF_MEMORY", "message": "out of memory."}' >"$1-error.json"; exit 8
fi"""


@pytest.mark.long
def test_kill_9_in_each_stage_ends_in_the_uninterrupted_result(silicon, make_builder, faulty_engine):
    overrides = {"bse": {"levels": ["bse", "ip"], "solver": "lanczos"}}
    builder = make_builder(
        overrides, engine=faulty_engine(KILL % "KILL"), finished={"nscf": silicon.outputs.folders.nscf}
    )
    node = foreground.run(builder)
    assert node.is_finished_ok, node.exit_message
    for stage in ("screening", "g0w0", "kernel", "bse", "propagation"):
        killed, resumed = jobs_of(node, stage)
        assert killed.exit_status == 300
        assert resumed.inputs.restart_folder.uuid == killed.outputs.remote_folder.uuid
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-4 * first.max())


def test_sigterm_goes_on_from_the_checkpoint(on_silicon, faulty_engine):
    overrides = {"propagation": {"duration_fs": 100}, "fields": [PULSE]}
    node = on_silicon("pipeline", overrides, faulty_engine(KILL % "TERM"))
    stopped, resumed = jobs_of(node, "propagation")
    assert stopped.exit_status == stopped.process_class.exit_codes.ERROR_INTERRUPTED.status
    assert "progress 20/" in stopped.outputs.retrieved.get_object_content("engine.log")
    assert "progress 20/" not in resumed.outputs.retrieved.get_object_content("engine.log")
    assert node.outputs.traces.bse.main.get_array("time_fs")[-1] == pytest.approx(100)


def test_out_of_memory_halves_threads_and_runs(silicon, make_builder, faulty_engine):
    overrides = {"fields": [PULSE], "sweep": {"photon_ev": [3, 4, 5]}}
    finished = {"g0w0": silicon.outputs.folders.g0w0}
    engine = faulty_engine(OUT_OF_MEMORY)
    node = foreground.run(make_builder(overrides, workflow="sweep", engine=engine, finished=finished, cores=2))
    inputs = [json.loads(job.base.repository.get_object_content("input.json")) for job in jobs_of(node, "kernel")]
    assert [each["threads"] for each in inputs] == [2, 1]
    assert [len(job.inputs.runs.get_dict()) for job in jobs_of(node, "propagation")] == [3, 1, 2]
    assert columns_of(node.outputs.sweep)["photon_ev"].tolist() == [3, 4, 5]


def test_an_unstable_run_is_repeated_with_a_smaller_step_and_a_hopeless_one_loses_no_other(on_silicon):
    overrides = {"fields": [PULSE], "sweep": {"amplitude_v_m": [1e8, 1e11, 1e13]}}
    node = on_silicon("sweep", overrides | {"propagation": {"duration_fs": 8, "step_as": 100}})
    table = columns_of(node.outputs.sweep)
    assert table["amplitude_v_m"].tolist() == [1e8, 1e11]
    assert table["step_as"][0] == 100 > table["step_as"][1]
    assert node.outputs.traces.bse.p2.base.attributes.get("step_error") < 0.003
    assert "bse/p3 leave [0, 1] at every step" in node.exit_message


def test_a_truncated_kernel_is_named(silicon, on_silicon, faulty_engine):
    cut = "head -c 9000 parents/kernel.h5 >cut.h5; ln -sf ../cut.h5 parents/kernel.h5"
    node = on_silicon("pipeline", {"propagation": {"duration_fs": 3}}, faulty_engine(cut))
    (job,) = jobs_of(node, "propagation")
    assert job.exit_status == job.process_class.exit_codes.ERROR_CORRUPT_FILE.status
    assert "damaged or truncated" in node.exit_message
    assert os.path.getsize(f"{silicon.outputs.folders.kernel.get_remote_path()}/kernel.h5") > 9000


@pytest.mark.long
def test_two_ranks_give_the_result_of_one(silicon, make_builder, engine_code):
    two = {"resources": {"num_machines": 1, "num_mpiprocs_per_machine": 2}}
    finished = {"nscf": silicon.outputs.folders.nscf}
    node = foreground.run(make_builder(engine=engine_code, options={"all": two}, finished=finished))
    for stage in ("screening", "g0w0", "kernel", "propagation"):
        script = jobs_of(node, stage)[0].base.repository.get_object_content("_aiidasubmit.sh")
        assert ("'mpirun' '-np' '2'" in script) == (stage != "propagation")
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-4 * first.max())
