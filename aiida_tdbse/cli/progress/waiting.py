"""Waits for jobs without using the processor, and without being late for short ones."""

import asyncio
import contextlib
import time
from collections.abc import Hashable, Iterator
from typing import Any

import psutil
from aiida import orm
from aiida.engine import JobManager, JobsList

from ...planning.inputs import is_this_machine

GLANCE_SECONDS = 0.1
LONGEST_PAUSE_SECONDS = 30.0
# A job that cannot be watched directly is noticed at most this share of its time late.
PAUSE_SHARE = 0.05


class _WatchedJobs(JobsList):
    """Jobs whose end is seen directly. The question that follows need not wait for the computer's interval."""

    def get_minimum_update_interval(self) -> float:
        return GLANCE_SECONDS


class PatientJobManager(JobManager):
    """Asks the scheduler only when there may be news: each question starts a shell and writes to the database."""

    def __init__(self, transport_queue: Any) -> None:
        super().__init__(transport_queue)
        self._first_asked: dict[tuple[int | None, Hashable], float] = {}
        self._transports = transport_queue
        self._watched: dict[int | None, JobsList] = {}

    def get_jobs_list(self, authinfo: orm.AuthInfo) -> JobsList:
        """The jobs of one computer, which share their questions to its scheduler."""
        if not is_this_machine(authinfo.computer):
            return super().get_jobs_list(authinfo)
        if authinfo.pk not in self._watched:
            self._watched[authinfo.pk] = _WatchedJobs(authinfo, self._transports)
        return self._watched[authinfo.pk]

    @contextlib.contextmanager
    def request_job_info_update(self, authinfo: orm.AuthInfo, job_id: Hashable) -> Iterator[asyncio.Future]:
        """A future for the job's state, as AiiDA's own manager gives it, but later."""
        request = asyncio.ensure_future(self._ask_later(authinfo, job_id))
        try:
            yield request
        finally:
            request.cancel()

    async def _ask_later(self, authinfo: orm.AuthInfo, job_id: Hashable) -> Any:
        key = (authinfo.pk, job_id)
        if key not in self._first_asked:
            self._first_asked[key] = time.monotonic()
        elif is_this_machine(authinfo.computer):
            await _until_ended(int(str(job_id)), LONGEST_PAUSE_SECONDS)
        else:
            await asyncio.sleep(min(PAUSE_SHARE * (time.monotonic() - self._first_asked[key]), LONGEST_PAUSE_SECONDS))
        with super().request_job_info_update(authinfo, job_id) as request:
            return await request


async def _until_ended(pid: int, seconds: float) -> None:
    """Without a queue, a job's id is that of its process."""
    deadline = time.monotonic() + seconds
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            await asyncio.sleep(GLANCE_SECONDS)
