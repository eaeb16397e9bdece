"""Which revision of its stage's method a job of the engine ran."""

from aiida import orm

from ...engine.revisions import FIRST, REVISIONS


def revision_of(job: orm.ProcessNode) -> int:
    """AiiDA stores a job's `CACHE_VERSION` here, and includes it in the hash."""
    return job.base.attributes.get("cache_version", {}).get("calc_job", FIRST)


def is_outdated(job: orm.ProcessNode) -> bool:
    """Whether this release's method differs from the job's. Jobs of other codes are never outdated."""
    return _stage_of(job) in REVISIONS and revision_of(job) != REVISIONS[_stage_of(job)]


def outdated_warnings(*jobs: orm.ProcessNode | None) -> list[str]:
    """One warning for each of the jobs that is outdated."""
    return [
        f"The {_stage_of(job)} stage (job {job.pk}) was computed with revision {revision_of(job)} of its method, and "
        f"this release has revision {REVISIONS[_stage_of(job)]}, whose results may differ. "
        "To compute it again, run without --reuse, or leave it out of `finished`."
        for job in jobs
        if job and is_outdated(job)
    ]


def _stage_of(job: orm.ProcessNode) -> str:
    return (job.process_type or "").removeprefix("aiida.calculations:tdbse.")
