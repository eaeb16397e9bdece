"""The memory that a process may use."""

import pytest

from aiida_tdbse.engine.runtime.memory import usable_bytes


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": "3000", "slurm/job_7/step_0/memory.max": "max"}),
        ("5:cpu:/other\n4:memory:/box", {"memory/box/memory.limit_in_bytes": "3000", "other/memory.max": "1"}),
        # A container sees its own group as the root.
        ("0::/", {"memory.max": "3000"}),
    ],
)
def test_the_tightest_control_group_sets_the_limit(tmp_path, membership, limits):
    assert usable_bytes(tmp_path) > 1e8
    files = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_bytes(tmp_path) == 3000
