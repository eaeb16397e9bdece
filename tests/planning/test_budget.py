"""A mesh that the kernel chooses stays within the memory of its jobs."""

from aiida_tdbse.planning import budget
from tests.support.plugin.studies import study
from tests.support.samples import SCISSOR

CHOSEN = SCISSOR | {"kernel": {"mesh_tolerance": 0.04}, "bse": {}}


def fitted(given, memory_bytes, **keys):
    limits = [budget.Limit(stage, memory_bytes, "the laptop", **keys) for stage in ("kernel", "bse", "propagation")]
    return budget.with_fitting_mesh(given, limits, 2, 64)


def test_less_memory_lowers_the_limit_on_the_mesh_and_says_so(profile):
    given = study(base=CHOSEN)
    assert fitted(given, 64e9) is given
    small = fitted(given, 1e9)
    assert small.settings.kernel.most_kpoints < given.settings.kernel.most_kpoints
    assert max(cost.memory_bytes for cost in budget.estimate(small, 2, 64).values()) < 1e9
    (note,) = small.notes
    assert "the laptop has 1 GB" in note
    assert fitted(small, 1e9) is small
    assert fitted(given, 2e9, sharing=2).settings == small.settings


def test_the_memory_of_a_job_reaches_the_kernels_parameters(make_builder):
    free, tight = (make_builder(base=CHOSEN, options={"all": each}) for each in ({}, {"max_memory_kb": 1_000_000}))
    assert tight.kernel.parameters["most_kpoints"] < free.kernel.parameters["most_kpoints"]
