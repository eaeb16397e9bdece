import pytest

from aiida_tdbse.cli.case.file import read_case
from aiida_tdbse.cli.case.jobs import options_of
from tests.support.samples import write_case


def test_each_stage_gets_its_own_resources(tmp_path):
    jobs = {"queue": "short", "account": 1234, "wall_hours": 0.5}
    sources = read_case(write_case(tmp_path, jobs=jobs, stages={"kernel": {"machines": 2, "queue": "big"}})).sources
    assert options_of("kernel", sources.jobs, sources.stages["kernel"], 8) == {
        "queue_name": "big",
        "account": "1234",
        "max_wallclock_seconds": 1800,
        "resources": {"num_machines": 2, "num_mpiprocs_per_machine": 1, "num_cores_per_mpiproc": 8},
    }


@pytest.mark.parametrize("directive", ["-l a\necho b", "echo b"])
def test_a_directive_stays_one_option(tmp_path, directive):
    with pytest.raises(ValueError, match="no option of a scheduler"):
        read_case(write_case(tmp_path, jobs={"directives": [directive]}))
