"""Failures that no restart can mend, each with its own exit code and message."""

from pathlib import Path

import pytest
from aiida import orm
from aiida.manage.caching import enable_caching
from ase.build import bulk

from aiida_tdbse.cli.progress import foreground
from aiida_tdbse.planning.protocols import merge
from aiida_tdbse.workflows import pipeline
from tests.support.plugin.graph import called, jobs_of
from tests.support.samples import SCISSOR

EXIT = pipeline.PipelineWorkChain.exit_codes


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
