"""Which revision of its stage's method a job of the engine ran."""

from aiida import orm

from ...engine.revisions import FIRST, REVISIONS


def revision_of(job: orm.ProcessNode) -> int:
    """AiiDA stores a job's `CACHE_VERSION` here, and includes it in the hash."""
    return job.base.attributes.get("cache_version", {}).get("calc_job", FIRST)


def is_outdated(job: orm.ProcessNode) -> bool:
    """Whether this release's method differs from the job's. Jobs of other codes are never outdated."""
    return stage_of(job) in REVISIONS and revision_of(job) != REVISIONS[stage_of(job)]


def outdated_warnings(*jobs: orm.ProcessNode | None) -> list[str]:
    """One warning for each of the jobs that is outdated."""
    return [
        f"The {stage_of(job)} stage (job {job.pk}) was computed with revision {revision_of(job)} of its method, and "
        f"this release has revision {REVISIONS[stage_of(job)]}, whose results may differ. "
        "To compute it again, run without --reuse, or leave it out of `finished`."
        for job in jobs
        if job and is_outdated(job)
    ]


def stage_of(job: orm.ProcessNode) -> str:
    """The stage of a job of the engine, with or without an entry point. It is empty for any other process."""
    is_ours = (job.process_type or "").startswith(("aiida.calculations:tdbse.", "aiida_tdbse.calculations.jobs."))
    return getattr(job.process_class, "stage", "") if is_ours else ""
