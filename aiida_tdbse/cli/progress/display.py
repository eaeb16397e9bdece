"""Shows running jobs: on a terminal in one line that is rewritten, and elsewhere with a line now and then."""

import asyncio
import contextlib
import shlex
import shutil
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
from aiida import orm
from aiida.engine import CalcJob, Process

from .logs import Progress, duration

GLANCE_SECONDS = 1.0
# A look at a log on another computer takes a connection.
REMOTE_GLANCE_SECONDS = 30.0
# The pause between a job's lines in a file is this share of its time so far, within these limits in seconds.
LINE_PAUSE = 0.2, 20.0, 600.0


class Display:
    """Call `update` often. In a batch, lines name their workflow, and jobs that end soon get none."""

    def __init__(self, transports: Any, batch: bool = False) -> None:
        self._transports, self._batch = transports, batch
        self._live = sys.stdout.isatty() and not batch
        self._running: dict[CalcJob, _Watch] = {}
        self._ended: set[CalcJob] = set()
        self._status = ""

    def update(self, processes: Iterable[Process]) -> None:
        """Say which jobs among `processes` have started or ended, and how far the others are."""
        now = time.monotonic()
        for job in processes:
            if isinstance(job, CalcJob) and job not in self._running and job not in self._ended:
                self._running[job] = watch = _Watch(job.node, self._transports, self._batch)
                if not self._live and not self._batch:
                    self._say(watch, "started")
        for job, watch in list(self._running.items()):
            if job.has_terminated():
                self._ended.add(job)
                self._running.pop(job).close()
                if not self._batch:
                    self._say(watch, f"{'done' if job.node.is_finished_ok else 'stopped'} after {watch.age(now):.1f} s")
                continue
            watch.glance(now)
            if not self._live and watch.line_is_due(now):
                self._say(watch, watch.state)
        if self._live:
            self._show_status(" |".join(f" {each.name:<12} {each.state}" for each in self._running.values()))

    def _say(self, watch: "_Watch", text: str) -> None:
        self._show_status("")
        click.echo(f"  {watch.name:<12} {text}")

    def _show_status(self, status: str) -> None:
        if status != self._status:
            self._status = status
            # A line that wraps could not be rewritten.
            click.echo("\r\033[K" + f" {status}"[: shutil.get_terminal_size().columns - 1].rstrip(), nl=False)


class _Watch:
    """One job, and what its log has said."""

    def __init__(self, node: Any, transports: Any, with_workflow: bool) -> None:
        self.name, self.state = _name(node, with_workflow), ""
        self._node, self._transports = node, transports
        self._is_local = node.computer.transport_type == "core.local"
        self._has_queue = node.computer.scheduler_type != "core.direct"
        self._created = self._last_line = self._last_fetch = time.monotonic()
        self._next_glance = 0.0
        self._progress, self._is_queued = Progress(self._created), False
        self._log: Path | None = None
        self._bytes_read = 0
        self._fetching: asyncio.Future | None = None

    def age(self, now: float) -> float:
        return now - self._created

    def glance(self, now: float) -> None:
        """Bring `state` up to date, unless that was done a moment ago."""
        if now < self._next_glance:
            return
        self._next_glance = now + GLANCE_SECONDS
        if self._log is None and (folder := self._node.get_remote_workdir()):
            self._log = Path(folder, self._node.get_option("output_filename"))
        if self._log and self._is_local:
            self._take(_rest_of(self._log, self._bytes_read))
        elif self._log and now - self._last_fetch >= REMOTE_GLANCE_SECONDS and not self._fetching:
            self._fetching = asyncio.ensure_future(self._fetch())
        news = "waiting in the queue" if self._is_queued else self._progress.describe(now)
        self.state = ", ".join(filter(None, [duration(self.age(now)), news]))

    def line_is_due(self, now: float) -> bool:
        share, shortest, longest = LINE_PAUSE
        if is_due := now - self._last_line >= min(max(share * self.age(now), shortest), longest):
            self._last_line = now
        return is_due

    def close(self) -> None:
        if self._fetching:
            self._fetching.cancel()

    def _take(self, added: bytes | None) -> None:
        """None stands for a log that is not there."""
        now = time.monotonic()
        if added is not None:
            self._is_queued, self._bytes_read = False, self._bytes_read + len(added)
            self._progress.read(added.decode(errors="replace"), now)
        elif not self._bytes_read:
            self._is_queued, self._progress = self._has_queue, Progress(now)

    async def _fetch(self) -> None:
        """Shares AiiDA's connection, and so keeps to the computer's safe interval."""
        # A login shell may print lines of its own before the mark.
        mark = "the log goes on:"
        command = f"echo '{mark}' && tail -c +{self._bytes_read + 1} {shlex.quote(str(self._log))}"
        with contextlib.suppress(Exception):  # Each transport has its own, and a failed look must not stop a workflow.
            async with self._transports.request_transport(self._node.get_authinfo()) as request:
                transport = await asyncio.shield(request)  # Others wait for the same future.
                status, output, _ = await transport.exec_command_wait_async(command, encoding="latin-1")
                self._take(None if status else output.partition(f"{mark}\n")[2].encode("latin-1"))
        self._last_fetch, self._fetching = time.monotonic(), None


def _rest_of(log: Path, offset: int) -> bytes | None:
    with contextlib.suppress(OSError), log.open("rb") as file:
        file.seek(offset)
        return file.read()
    return None


def _name(node: orm.ProcessNode, with_workflow: bool) -> str:
    """The names that workflows gave to the branch of this job."""
    labels = []
    while (caller := node.caller) and (node := caller).caller:
        labels.append(node.base.links.get_incoming(orm.WorkflowNode).one().link_label)
    return " ".join([f"{node.label}:"] * with_workflow + labels[::-1])
