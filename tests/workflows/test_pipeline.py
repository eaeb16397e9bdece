"""With the real pw.x and the real engine."""

from pathlib import Path

import pytest
from aiida import orm
from aiida.plugins import WorkflowFactory

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.workflows import pipeline
from tests.support.plugin.graph import ancestors, called, jobs_of
from tests.support.samples import SCISSOR

EXIT = pipeline.PipelineWorkChain.exit_codes


def test_the_graph_leads_from_the_spectrum_to_the_structure(silicon):
    sources = [silicon.inputs.structure, silicon.inputs.scf.pw.pseudos.Si]
    sources += [folder.creator for folder in silicon.outputs.folders.values()]
    assert {node.uuid for node in sources} <= ancestors(silicon.outputs.spectra.bse.main)


def test_results_are_physical(silicon):
    summaries, table = silicon.outputs.summaries, silicon.outputs.quasiparticles
    assert summaries.g0w0["qp_gap_ev"] > summaries.screening["ks_gap_ev"] > 0
    assert summaries.propagation["qp_gap_ev"] == pytest.approx(summaries.g0w0["qp_gap_ev"], abs=1e-4)
    energies, empty = table.get_bands(), table.get_array("band_numbers") > 4
    assert energies[:, empty].min() - energies[:, ~empty].max() == pytest.approx(summaries.g0w0["qp_gap_ev"])
    peak = {level: runs.main.get_array("eps_im").argmax() for level, runs in silicon.outputs.spectra.items()}
    assert peak["bse"] < peak["ip"]


def test_traces_have_units_and_are_found_by_their_fields(silicon):
    filters = {"attributes.level": "bse", "attributes.first_field.photon_ev": 3}
    query = orm.QueryBuilder().append(orm.WorkChainNode, filters={"id": silicon.pk}, tag="pipeline")
    trace = query.append(orm.ArrayData, filters=filters, with_incoming="pipeline").one()[0]
    assert trace.uuid == silicon.outputs.traces.bse.pulse.uuid
    assert set(trace.base.attributes.get("units")) == set(trace.get_arraynames())
    assert list(silicon.outputs.spectra.bse) == ["main"]


def test_large_files_stay_behind_links(silicon):
    (job,) = jobs_of(silicon, "propagation")
    link = Path(job.get_remote_workdir(), "parents", "kernel.h5")
    assert link.readlink() == Path(silicon.outputs.folders.kernel.get_remote_path(), "kernel.h5")
    retrieved = called(silicon)["kernel"].outputs.retrieved.list_object_names()
    assert [name for name in retrieved if name.endswith(".h5")] == ["kernel-results.h5"]


def test_jobs_take_turns_without_a_queue(silicon):
    jobs = called(silicon)
    assert jobs["kernel"].ctime > jobs["g0w0"].outputs.bands.ctime


def test_a_restart_repeats_the_result_with_g0w0_and_kernel_side_by_side(silicon, make_builder, monkeypatch):
    monkeypatch.setattr(pipeline.PipelineWorkChain, "has_queue", lambda *_: True)
    node = foreground.run(make_builder(finished={"screening": silicon.outputs.folders.screening}))
    jobs = called(node)
    assert list(jobs) == ["g0w0", "kernel", "propagation", "errors", "spectrum"]
    assert jobs["kernel"].ctime < jobs["g0w0"].outputs.bands.ctime
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-3 * first.max())


def test_the_real_time_spectrum_is_that_of_the_excitons(silicon):
    for level, runs in silicon.outputs.spectra.items():
        exact = silicon.outputs.equilibrium[level].get_array("eps_xx_im")
        assert abs(runs.main.get_array("eps_im") - exact).sum() < 0.005 * exact.sum()


def test_three_kicks_give_a_cubic_tensor_and_a_known_trace_is_not_computed_again(silicon, on_silicon):
    node = on_silicon("pipeline", {"propagation": {"duration_fs": 10}, "spectrum": {"tensor": True}})
    (job,) = jobs_of(node, "propagation")
    assert sorted(job.inputs.runs.keys()) == ["y", "z"]
    assert node.outputs.traces.bse.x.uuid == silicon.outputs.traces.bse.main.uuid
    tensor, along_x = node.outputs.tensors.bse, node.outputs.spectra.bse.main
    for pair in ("xx", "yy", "zz", "xy", "zx"):
        expected = along_x.get_array("eps_im") * (pair[0] == pair[1])
        assert tensor.get_array(f"eps_{pair}_im") == pytest.approx(expected, abs=0.02)
    index = tensor.get_array("z_refractive_index") + 1j * tensor.get_array("z_extinction")
    assert (index**2).real == pytest.approx(along_x.get_array("eps_re"), abs=0.05)


@pytest.mark.long
def test_a_protocol_chooses_the_window_and_a_finer_mesh_reuses_the_screening(silicon, make_builder):
    overrides = {"dft": {"kmesh": [4, 4, 4]}, "fields": [], "bse": {}, "kernel": {"hartree_cutoff_ry": 4}}
    node = foreground.run(make_builder(overrides, None, {}, finished={"screening": silicon.outputs.folders.screening}))
    assert node.is_finished_ok, node.exit_message
    assert {"fine_nscf", "g0w0", "kernel", "bse"} <= set(called(node))
    kernel, table = node.outputs.summaries.kernel, node.outputs.quasiparticles
    assert kernel["lowest_omitted_transition_ev"] > kernel["ks_direct_gap_ev"] + 1.5
    assert table.get_array("band_numbers")[-1] < 14
    assert (kernel["kpoints"], len(table.get_kpoints())) == (64, 8)
    assert kernel["epsilon_infinity"][0][0] < 0.6 * node.outputs.summaries.screening["epsilon_infinity"][0][0]
    # Its stages come back whole from the kernel alone.
    builder = make_builder({}, None, {}, finished={"kernel": node.outputs.folders.kernel})
    assert set(builder.finished) == {"scf", "nscf", "fine_nscf", "screening", "kernel"}


def test_a_stage_alone_has_a_builder(silicon, engine_code):
    chain = WorkflowFactory("tdbse.bse.base")
    builder = chain.get_builder_from_protocol(engine_code, silicon.outputs.folders, overrides={"bse": {"excitons": 2}})
    found = foreground.run(builder).outputs.excitons.bse.get_array("energies_ev")
    assert found == pytest.approx(silicon.outputs.excitons.bse.get_array("energies_ev")[:2])
    with pytest.raises(ValueError, match="needs 'kernel' among `finished`"):
        chain.get_builder_from_protocol(engine_code, {"nscf": silicon.outputs.folders.nscf})


@pytest.mark.long
def test_cleaning_keeps_what_was_stashed_usable(make_builder, tmp_path):
    stash = {"target_base": str(tmp_path), "source_list": ["kernel.h5"], "stash_mode": "copy", "fail_on_missing": False}
    builder = make_builder(SCISSOR, options={"kernel": {"stash": stash}})
    builder.clean_workdir = orm.Bool(True)
    folders = foreground.run(builder).outputs.folders
    assert not any(Path(folder.get_remote_path()).exists() for folder in folders.values())
    changes = SCISSOR | {"propagation": {"duration_fs": 1}}
    assert foreground.run(make_builder(changes, finished=dict(folders))).is_finished_ok
    node = foreground.run(make_builder(SCISSOR, finished={"scf": folders.scf}))
    assert node.exit_status == EXIT.ERROR_MISSING_PARENT.status
