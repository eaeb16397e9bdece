"""With the real pw.x and the real engine."""

from pathlib import Path

import numpy as np
import pytest
from aiida import orm
from aiida.common import LinkType
from aiida.engine import run
from ase.build import bulk

from aiida_tdbse.calculations.functions import compute_spectrum
from aiida_tdbse.cli import foreground
from aiida_tdbse.workflows import pipeline
from aiida_tdbse.workflows.protocols import merge

SCISSOR = {"quasiparticles": {"method": "scissor", "scissor_ev": 0.7}}
EXIT = pipeline.PipelineWorkChain.exit_codes


def called(node):
    links = node.base.links.get_outgoing(link_type=(LinkType.CALL_CALC, LinkType.CALL_WORK)).all()
    return {link.link_label: link.node for link in sorted(links, key=lambda link: link.node.pk)}


def ancestors(node):
    """Through calculations only: a path through a workflow would hide a gap."""
    parents = node.base.links.get_incoming(link_type=(LinkType.CREATE, LinkType.INPUT_CALC)).all_nodes()
    return {uuid for parent in parents for uuid in (parent.uuid, *ancestors(parent))}


def test_the_graph_leads_from_the_spectrum_to_the_structure(silicon):
    sources = [silicon.inputs.structure, silicon.inputs.scf.pw.pseudos.Si, silicon.outputs.quasiparticles]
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
    job = called(silicon)["propagation"]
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
    assert list(called(node)) == ["scissor", "propagation", "spectrum"]
    table = node.outputs.quasiparticles
    assert np.allclose(table.get_bands() - table.get_array("ks_ev"), 0.7 * (table.get_array("band_numbers") > 4))
    assert silicon.inputs.structure.uuid in ancestors(node.outputs.spectra.bse.main)


def test_a_restart_repeats_the_result_with_g0w0_and_kernel_side_by_side(silicon, make_builder, monkeypatch):
    monkeypatch.setattr(pipeline, "_has_queue", lambda _: True)
    node = foreground.run(make_builder(finished={"screening": silicon.outputs.folders.screening}))
    jobs = called(node)
    assert list(jobs) == ["g0w0", "kernel", "propagation", "spectrum"]
    assert jobs["kernel"].ctime < jobs["g0w0"].outputs.bands.ctime
    again, first = (done.outputs.spectra.bse.main.get_array("eps_im") for done in (node, silicon))
    assert again == pytest.approx(first, abs=1e-3 * first.max())


def test_finished_stages_must_fit(silicon, make_builder):
    folders = silicon.outputs.folders
    with pytest.raises(ValueError, match=r"fixed dft\.kmesh"):
        make_builder({"dft": {"kmesh": [3, 3, 3]}}, finished={"kernel": folders.kernel})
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


def test_a_cleaned_parent_is_named(silicon, make_builder):
    kernel = Path(silicon.outputs.folders.kernel.get_remote_path(), "kernel.h5")
    hidden = kernel.rename(kernel.with_name("hidden"))
    try:
        node = foreground.run(make_builder(finished=dict(silicon.outputs.folders)))
    finally:
        hidden.rename(kernel)
    job = called(node)["propagation"]
    assert job.exit_status == job.process_class.exit_codes.ERROR_MISSING_PARENT.status
    assert node.exit_status == EXIT.ERROR_PROPAGATION_FAILED.status
    assert job.exit_message in node.exit_message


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
