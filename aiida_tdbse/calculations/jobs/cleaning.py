"""Removing the folders of finished jobs."""

import contextlib

from aiida import orm


def clean_folders(workflow: orm.ProcessNode) -> list[int]:
    """Empty the folders of the workflow's own jobs, and return their PKs. What it only reused stays."""
    cleaned = []
    for job in workflow.called_descendants:
        if isinstance(job, orm.CalcJobNode) and "remote_folder" in job.outputs:
            # A cache hit shares the folder of a job that is not ours.
            if job.base.caching.is_created_from_cache:
                continue
            with contextlib.suppress(OSError):
                job.outputs.remote_folder._clean()
                forget(job)
                cleaned.append(job.pk)
    return cleaned  # type: ignore[return-value]


def forget(job: orm.ProcessNode) -> None:
    """Keep the cache from handing out the job's folder again, also through the job that it was copied from."""
    twins = job.base.caching.get_all_same_nodes() if job.base.caching.is_created_from_cache else []
    for each in (job, *twins):
        if each.outputs.remote_folder.get_remote_path() == job.outputs.remote_folder.get_remote_path():
            each.base.caching.is_valid_cache = False
