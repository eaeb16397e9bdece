"""What is reused after a release has changed the method of a stage."""

import json
import sys

import pytest
from aiida import orm
from aiida.manage.caching import enable_caching
from click.testing import CliRunner

from aiida_tdbse.cli.main import main
from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.cli.results import export
from aiida_tdbse.cli.results.summary import summarize
from aiida_tdbse.engine.revisions import REVISIONS
from aiida_tdbse.planning.finished import reuse
from tests.support.plugin.graph import called, jobs_of
from tests.support.samples import SCISSOR, write_case


@pytest.fixture
def later_release(monkeypatch, faulty_engine):
    """Raises a stage's revision in the plugin, and returns an engine that has it too."""

    def release(stage):
        monkeypatch.setitem(REVISIONS, stage, REVISIONS[stage] + 1)
        script = (
            f"from aiida_tdbse.engine import revisions, __main__; revisions.REVISIONS['{stage}'] += 1; __main__.main()"
        )
        return faulty_engine(f'exec "{sys.executable}" -c "{script}" "$@"')

    return release


@pytest.mark.long
def test_a_rerun_computes_an_outdated_stage_again_but_an_explicit_reuse_warns(silicon, later_release, tmp_path):
    code = later_release("screening")
    case = write_case(tmp_path, **SCISSOR, propagation={"duration_fs": 1}, codes={"engine": code.uuid})
    export.prepare_folder(output := tmp_path / "out")

    def run(*arguments):
        result = CliRunner().invoke(main, ["run", str(case), "--output", str(output), "--cores", "1", *arguments])
        assert result.exit_code == 0, result.output
        summary = json.loads((output / "summary.json").read_text(encoding="utf-8"))
        warnings = [text for text in summary["warnings"] if "revision" in text]
        return list(called(orm.load_node(summary["pk"]))), summary["stages"]["screening"]["revision"], warnings

    stages, revision, (warning,) = run("--reuse", str(silicon.pk))
    assert not {"screening", "kernel"} & set(stages)
    assert revision == REVISIONS["screening"] - 1
    assert warning.startswith("The screening stage")
    assert run() == (["screening", "kernel", "propagation", "errors", "spectrum"], REVISIONS["screening"], [])


def test_a_finished_stage_is_used_with_a_warning(silicon, on_silicon, later_release):
    node = on_silicon("pipeline", {"propagation": {"duration_fs": 1.5}}, later_release("kernel"))
    assert list(called(node)) == ["propagation", "errors", "spectrum"]
    assert any(text.startswith("The kernel stage") for text in node.outputs.summaries.propagation["warnings"])
    assert sum("revision" in text for text in summarize(node)["warnings"]) == 1


def test_neither_a_known_trace_nor_the_cache_hides_an_engine_of_another_revision(silicon, make_builder, monkeypatch):
    def run():
        finished = {"kernel": silicon.outputs.folders.kernel}
        with enable_caching(identifier="aiida.calculations:tdbse.propagation"):
            return foreground.run(make_builder(SCISSOR | {"propagation": {"duration_fs": 1.25}}, finished=finished))

    assert run().is_finished_ok
    monkeypatch.setitem(REVISIONS, "propagation", REVISIONS["propagation"] + 1)
    (job,) = jobs_of(node := run(), "propagation")
    assert job.exit_status == job.process_class.exit_codes.ERROR_VERSION_MISMATCH.status
    assert f"for revision {REVISIONS['propagation']} of the propagation method" in node.exit_message


def test_a_default_equals_a_key_that_is_left_out(silicon):
    folder = silicon.outputs.folders.kernel
    given = {port: folder.creator.inputs[port] for port in ("code", "nscf_folder", "screening_folder")}
    needed = {key: folder.creator.inputs.parameters[key] for key in ("bands", "hartree_cutoff_ry")}
    for more, expected in [({}, folder), ({"exchange": "auto"}, folder), ({"compression_tolerance": 0.5}, None)]:
        assert reuse.equal_stage([folder], "kernel", given | {"parameters": orm.Dict(needed | more)}) == expected
