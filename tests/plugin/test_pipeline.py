"""With the real pw.x and the real engine."""

from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.engine import run
from aiida.manage.caching import enable_caching
from aiida.plugins import WorkflowFactory
from ase.build import bulk

from aiida_tdbse.calculations.spectra import compute_spectrum
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning.finished import reuse
from aiida_tdbse.planning.protocols import merge
from aiida_tdbse.planning.stages import espresso
from aiida_tdbse.workflows import pipeline

from .graph import ancestors, called, jobs_of
from .samples import SCISSOR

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


def test_a_new_broadening_needs_no_new_run(silicon):
    wide = compute_spectrum(silicon.outputs.traces.bse.main, orm.Dict({"broadening_ev": 1.0, "max_ev": 8}))
    assert 0 < wide.get_array("eps_im").max() < silicon.outputs.spectra.bse.main.get_array("eps_im").max()
    with pytest.raises(ValueError, match="needs the trace of a kick"):
        compute_spectrum(silicon.outputs.traces.bse.pulse, orm.Dict())


def test_a_finished_kernel_brings_its_ancestors_and_settings(silicon, make_builder):
    finished = {"kernel": silicon.outputs.folders.kernel}
    base = {"propagation": {"duration_fs": 2}}
    node = foreground.run(make_builder(SCISSOR, base=base, pseudos=None, finished=finished))
    assert node.is_finished_ok
    assert list(called(node)) == ["propagation", "errors", "spectrum"]
    table = node.outputs.quasiparticles
    assert np.allclose(table.get_bands() - table.get_array("ks_ev"), 0.7 * (table.get_array("band_numbers") > 4))
    assert silicon.inputs.structure.uuid in ancestors(node.outputs.spectra.bse.main)


def test_a_restart_repeats_the_result_with_g0w0_and_kernel_side_by_side(silicon, make_builder, monkeypatch):
    monkeypatch.setattr(pipeline.PipelineWorkChain, "has_queue", lambda *_: True)
    node = foreground.run(make_builder(finished={"screening": silicon.outputs.folders.screening}))
    jobs = called(node)
    assert list(jobs) == ["g0w0", "kernel", "propagation", "errors", "spectrum"]
    assert jobs["kernel"].ctime < jobs["g0w0"].outputs.bands.ctime
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-3 * first.max())


def test_finished_stages_must_fit(silicon, make_builder):
    folders = silicon.outputs.folders
    with pytest.raises(ValueError, match=r"fixed dft\.kmesh"):
        make_builder({"dft": {"kmesh": [4, 4, 4]}}, finished={"kernel": folders.kernel})
    with pytest.raises(ValueError, match="of a kernel job"):
        make_builder(finished={"kernel": folders.screening})
    with pytest.raises(ValueError, match="the nscf has 18"):
        run(make_builder({"screening": {"bands": 30}}, finished={"nscf": folders.nscf}))
    with pytest.raises(ValueError, match="another structure"):
        run(make_builder(atoms=bulk("Si", "diamond", 5.5), finished={"scf": folders.scf}))
    builder = make_builder()
    builder.finished = {"scf": folders.scf}
    with pytest.raises(ValueError, match="finished and also has inputs"):
        run(builder)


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


def test_a_run_too_short_for_its_broadening_warns(silicon):
    assert not silicon.outputs.spectra.bse.main.base.attributes.get("warnings")
    narrow = compute_spectrum(silicon.outputs.traces.bse.main, orm.Dict({"broadening_ev": 0.1}))
    assert "Let it last 30 fs" in narrow.base.attributes.get("warnings")[0]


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


def test_an_nscf_is_reused_only_if_it_has_enough_bands(silicon):
    folder = silicon.outputs.folders.nscf
    given = folder.creator.caller.inputs
    fewer, more = (espresso.with_bands({"pw": dict(given.pw), "kpoints": given.kpoints}, n) for n in (8, 30))
    assert reuse.equal_stage([folder], "nscf", fewer) == folder
    assert reuse.equal_stage([folder, folder], "nscf", more) is None
    assert more["pw"]["parameters"]["SYSTEM"]["nbnd"] == 30 + espresso.SPARE_BANDS


def test_a_stage_alone_has_a_builder(silicon, engine_code):
    chain = WorkflowFactory("tdbse.bse.base")
    builder = chain.get_builder_from_protocol(engine_code, silicon.outputs.folders, overrides={"bse": {"excitons": 2}})
    found = foreground.run(builder).outputs.excitons.bse.get_array("energies_ev")
    assert found == pytest.approx(silicon.outputs.excitons.bse.get_array("energies_ev")[:2])
    with pytest.raises(ValueError, match="needs 'kernel' among `finished`"):
        chain.get_builder_from_protocol(engine_code, {"nscf": silicon.outputs.folders.nscf})


def test_a_removed_parent_is_named_also_after_a_cache_hit_and_the_next_run_succeeds(silicon, make_builder):
    def run_from_screening(duration_fs):
        changes = SCISSOR | {"kernel": {"hartree_cutoff_ry": 3}, "propagation": {"duration_fs": duration_fs}}
        with enable_caching(identifier="aiida.calculations:tdbse.kernel"):
            return foreground.run(make_builder(changes, finished={"screening": silicon.outputs.folders.screening}))

    Path(run_from_screening(1).outputs.folders.kernel.get_remote_path(), "kernel.h5").unlink()
    node = run_from_screening(2)
    assert jobs_of(node, "kernel")[0].base.caching.is_created_from_cache
    (job,) = jobs_of(node, "propagation")
    assert job.exit_status == job.process_class.exit_codes.ERROR_MISSING_PARENT.status
    assert node.exit_status == EXIT.ERROR_MISSING_PARENT.status
    assert run_from_screening(2).is_finished_ok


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


def test_an_imaginary_exciton_is_named(silicon, make_builder):
    flat = {"method": "scissor", "scissor_ev": -0.5, "conduction_stretch": 0.01, "valence_stretch": 0.01}
    collapsed = {"quasiparticles": flat, "bse": {}}
    node = foreground.run(make_builder(collapsed, finished={"kernel": silicon.outputs.folders.kernel}))
    assert node.exit_status == EXIT.ERROR_UNSTABLE_GROUND_STATE.status
    assert "imaginary" in node.exit_message


def with_few_steps(builder):
    builder.scf.pw.parameters = orm.Dict(builder.scf.pw.parameters.get_dict() | {"ELECTRONS": {"electron_maxstep": 1}})
    builder.scf.max_iterations = orm.Int(1)
    return builder


@pytest.mark.parametrize("converges", [True, False])
def test_a_metal_stops_after_its_scf(make_builder, converges):
    builder = make_builder({"kernel": {"bands": [1, 4]}, "dft": {"kmesh": [4, 4, 4]}}, atoms=bulk("Si", "sc", 2.5))
    node = foreground.run(builder if converges else with_few_steps(builder))
    assert node.exit_status == EXIT.ERROR_METAL.status
    assert "overlap by" in node.exit_message
    assert "nscf" not in called(node)


def test_an_unconverged_insulator_is_not_called_a_metal(make_builder):
    node = foreground.run(with_few_steps(make_builder()))
    assert node.exit_status == EXIT.ERROR_SCF_FAILED.status
    assert "self-consistency" in node.exit_message


def test_a_crash_of_pw_is_quoted(make_builder):
    builder = make_builder()
    builder.scf.pw.parameters = orm.Dict(merge(builder.scf.pw.parameters.get_dict(), {"SYSTEM": {"nbnd": 2}}))
    node = foreground.run(builder)
    assert node.exit_status == EXIT.ERROR_SCF_FAILED.status
    assert "too few bands" in node.exit_message
