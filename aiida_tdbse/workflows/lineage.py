"""Finished stages, known by their folders."""

from collections.abc import Mapping
from typing import Any

from aiida import orm

STAGES = ("scf", "nscf", "screening", "g0w0", "kernel")
# The ports through which a stage got the folders of earlier ones.
_PARENT_PORTS = {"nscf_folder": "nscf", "screening_folder": "screening", "parent_folder": "scf"}


def job_of(folder: orm.RemoteData) -> Any:
    """The job that made a folder."""
    return folder.creator


def with_ancestors(finished: Mapping[str, orm.RemoteData]) -> dict[str, orm.RemoteData]:
    """Add the stages that the given ones were built on. Raises ValueError if they do not fit together."""
    folders = dict(finished)
    if unknown := set(folders) - set(STAGES):
        raise ValueError(f"'{unknown.pop()}' is not a stage that can be reused; choose from {', '.join(STAGES)}")
    for stage in reversed(STAGES):
        if stage not in folders:
            continue
        job = job_of(folders[stage])
        if job is None or not job.is_finished_ok or _stage_of(job) != stage:
            raise ValueError(f"finished.{stage} must be the `remote_folder` of a {stage} job that succeeded")
        while stage == "nscf" and _stage_of(job_of(job.inputs.parent_folder)) == "nscf":  # It was restarted.
            job = job_of(job.inputs.parent_folder)
        for port, parent in _PARENT_PORTS.items():
            if stage == "scf" or port not in job.inputs:
                continue
            if folders.setdefault(parent, job.inputs[port]).uuid != job.inputs[port].uuid:
                raise ValueError(f"finished.{stage} was built on another {parent} than the other finished stages")
    return folders


def _stage_of(job: Any) -> str:
    if job.process_type == "aiida.calculations:quantumespresso.pw":
        return job.inputs.parameters.get("CONTROL", {}).get("calculation", "scf")
    return job.process_type.removeprefix("aiida.calculations:tdbse.")
