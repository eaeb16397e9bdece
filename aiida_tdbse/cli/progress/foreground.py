"""Runs a workflow in this process, with progress. Needs neither a daemon nor a broker."""

import asyncio
import contextlib
import logging
import signal
from collections.abc import Callable, Iterator
from typing import Any

import click
from aiida import orm
from aiida.engine import CalcJob, JobManager, Process, ProcessBuilder
from aiida.engine.runners import Runner
from aiida.orm.utils.log import DBLogHandler

from .display import Display
from .waiting import PatientJobManager

POLL_SECONDS = 0.1


class _Runner(Runner):
    """Remembers its processes: without a broker, AiiDA cannot reach the children of one that is killed."""

    def __init__(self) -> None:
        # No checkpoints: they are slow to write, and only a daemon could go on from them.
        super().__init__(poll_interval=POLL_SECONDS)
        self.processes: list[Process] = []
        self.was_interrupted = False
        self._patient_manager = PatientJobManager(self.transport)

    @property
    def job_manager(self) -> JobManager:
        return self._patient_manager

    def instantiate_process(self, process: Any, **inputs: Any) -> Process:
        self.processes.append(super().instantiate_process(process, **inputs))
        return self.processes[-1]

    def call_on_process_finish(self, pk: int, callback: Callable[[], Any]) -> None:
        """Asks the process itself: polling the database would take time from the jobs."""
        confirm = super().call_on_process_finish
        if process := next((each for each in self.active() if each.pid == pk), None):
            process.future().add_done_callback(lambda _: confirm(pk, callback))
        else:
            confirm(pk, callback)

    def active(self) -> list[Process]:
        return [process for process in self.processes if not process.has_terminated()]

    def kill(self, reason: str) -> None:
        self.was_interrupted = True
        for process in self.active():
            if not process.is_killing:
                process.kill(reason)


def run(builder: ProcessBuilder, started: Callable[[orm.ProcessNode], None] = lambda _: None) -> orm.ProcessNode:
    """Run to the end, showing each job."""
    with _session() as runner:
        node = runner.schedule(builder)
        click.echo(f"Running {node.process_label} {node.pk}.")
        started(node)
        runner.run_until_complete(runner.loop.create_task(_show_jobs(runner)))
    return node


def run_many(top_up: Callable[[Callable[[ProcessBuilder], orm.ProcessNode]], bool]) -> None:
    """Call `top_up` with a function that starts a builder, again and again until it returns False."""

    async def supervise() -> None:
        while (not runner.was_interrupted and top_up(runner.schedule)) or runner.active():
            await next_change()

    async def next_change() -> None:
        """`top_up` asks the database, so it is called only when a process has started or ended."""
        before = runner.active()
        while True:
            for job in before:
                if job.paused and not job.has_terminated():  # This ends only the job's own workflow.
                    job.kill(f"it cannot go on ({job.node.process_status})")
            await asyncio.sleep(5 * POLL_SECONDS)
            display.update(runner.processes)
            if not before or runner.active() != before:
                return

    with _session() as runner:
        display = Display(runner.transport, batch=True)
        runner.run_until_complete(runner.loop.create_task(supervise()))


@contextlib.contextmanager
def _session() -> Iterator[_Runner]:
    """Ctrl-C and SIGTERM stop the workflows and their jobs."""
    runner = _Runner()
    _silence_console()
    for number in (signal.SIGINT, signal.SIGTERM):
        runner.loop.add_signal_handler(number, runner.kill, "it was interrupted")
    try:
        yield runner
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            runner.loop.remove_signal_handler(number)


def _silence_console() -> None:
    """AiiDA's reports stay in the database, for `verdi process report`."""
    for name in ("aiida", "plumpy"):
        for handler in logging.getLogger(name).handlers:
            if not isinstance(handler, DBLogHandler):
                handler.setLevel(logging.CRITICAL)


async def _show_jobs(runner: _Runner) -> None:
    display = Display(runner.transport)
    while True:
        display.update(runner.processes)
        for job in runner.active():
            # AiiDA has given up on the computer, and nothing here could resume the job.
            if isinstance(job, CalcJob) and job.paused:
                runner.kill(f"job {job.node.pk} cannot go on ({job.node.process_status})")
        if not runner.active():
            return
        await asyncio.sleep(2 * POLL_SECONDS)
