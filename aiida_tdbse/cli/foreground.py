"""Runs a workflow in this process, with progress. Needs neither a daemon nor a broker."""

import asyncio
import contextlib
import logging
import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
from aiida import orm
from aiida.engine import CalcJob, JobManager, Process, ProcessBuilder
from aiida.engine.runners import Runner
from aiida.orm.utils.log import DBLogHandler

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
            if not before or runner.active() != before:
                return

    with _session() as runner:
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
    started: dict[CalcJob, tuple[str, float]] = {}
    shown = set()
    logs: dict[CalcJob, Path | None] = {}
    live = sys.stdout.isatty()
    while True:
        for job in runner.processes:
            if not isinstance(job, CalcJob) or job in shown:
                continue
            if job not in started:
                started[job] = f"  {_stage(job.node):<12}", time.monotonic()
                click.echo("" if live else f"{started[job][0]} started", nl=not live)
            line, seconds = "\r\033[K" * live + started[job][0], time.monotonic() - started[job][1]
            if job.has_terminated():
                shown.add(job)
                click.echo(f"{line} {'done' if job.node.is_finished_ok else 'stopped'} after {seconds:.1f} s")
            elif job.paused:  # AiiDA has given up on the computer, and nothing here could resume the job.
                runner.kill(f"job {job.node.pk} cannot go on ({job.node.process_status})")
            elif live:
                if job not in logs and job.node.get_remote_workdir():
                    logs[job] = _local_log(job.node)
                click.echo(f"{line} {seconds:.0f} s {_share_done(logs.get(job))}", nl=False)
        if not runner.active():
            return
        await asyncio.sleep(2 * POLL_SECONDS)


def _stage(node: orm.ProcessNode) -> str:
    """The names that workflows gave to the branch of this job."""
    labels = []
    while (node := node.caller) and node.caller:  # type: ignore[assignment]
        labels.append(node.base.links.get_incoming(orm.WorkflowNode).one().link_label)
    return " ".join(reversed(labels))


def _local_log(job: Any) -> Path | None:
    is_local = job.computer.transport_type == "core.local"
    return Path(job.get_remote_workdir(), job.get_option("output_filename")) if is_local else None


def _share_done(log: Path | None) -> str:
    """Read from the end of the engine's log."""
    if log:
        with contextlib.suppress(OSError), log.open("rb") as file:
            file.seek(max(log.stat().st_size - 200, 0))
            if steps := re.findall(rb"progress (\d+)/([1-9]\d*)\n", file.read()):
                return f"{int(steps[-1][0]) / int(steps[-1][1]):.0%}"
    return ""
