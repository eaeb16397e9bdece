"""What the parsers of all stages share."""

import io
import json
from typing import Any

import h5py
from aiida import orm
from aiida.engine import ExitCode
from aiida.parsers import Parser

from ..calculations.jobs.revisions import outdated_warnings, revision_of, stage_of
from ..engine.errors import EngineError, VersionMismatch
from ..engine.runtime import storage

_BEFORE_REVISIONS = (
    "the engine has an earlier revision of this stage's method than the plugin. "
    "Install the same version of aiida-tdbse on both machines."
)


class EngineParser(Parser):
    """Gives the outputs of a stage, or an exit code with the reason."""

    def read_outputs(self, file: h5py.File, summary: dict[str, Any]) -> dict[str, orm.Data]:
        """The outputs besides the summary, by port."""
        return {}

    def parse(self, **kwargs: Any) -> ExitCode | None:
        """Store the results file as nodes, or return the exit code of the engine's failure."""
        stage = stage_of(self.node)
        results = self._content(f"{stage}-results.h5")
        reported = self._reported_error(f"{stage}-error.json")
        # An unstable run costs no other run its trace.
        unstable = reported and reported.status == self.exit_codes.ERROR_UNSTABLE_PROPAGATION.status
        if (reported and not unstable) or results is None:
            return reported or self._silent_stop()
        try:
            with storage.read(_Named(results, f"{stage}-results.h5"), f"{stage}-results") as file:
                summary = storage.get_summary(file)
                outputs = self.read_outputs(file, summary)
                summary["engine_version"] = str(file.attrs["engine_version"])
        except VersionMismatch as error:
            return self._exit("ERROR_VERSION_MISMATCH", str(error))
        except (EngineError, ValueError) as error:
            return self._exit("ERROR_UNREADABLE_RESULTS", str(error))
        summary["revision"] = revision_of(self.node)
        summary["warnings"] += outdated_warnings(*self._parent_jobs())
        for port, node in {"output_parameters": orm.Dict(summary), **outputs}.items():
            self.out(port, node)
        return reported or ExitCode(0)

    def _parent_jobs(self) -> list[orm.ProcessNode | None]:
        job: Any = self.node.process_class
        ports = {"quasiparticles", *(parent.port for parent in job.parents)}
        return [link.node.creator for link in self.node.base.links.get_incoming(orm.Data) if link.link_label in ports]

    def _content(self, name: str) -> bytes | None:
        files = self.retrieved.base.repository
        return files.get_object_content(name, "rb") if name in files.list_object_names() else None

    def _exit(self, label: str, message: str) -> ExitCode:
        return self.exit_codes.get(label, self.exit_codes.ERROR_ENGINE_FAILED)._replace(message=message)

    def _reported_error(self, name: str) -> ExitCode | None:
        try:
            error = json.loads(self._content(name) or b"")
            if "unknown key 'revision'" in error["message"]:
                return self._exit("ERROR_VERSION_MISMATCH", _BEFORE_REVISIONS)
            return self._exit(f"ERROR_{error['label']}", error["message"])
        except (ValueError, KeyError):
            return None

    def _silent_stop(self) -> ExitCode:
        if self.node.exit_status:  # The scheduler knows why: wall time or memory.
            return ExitCode(self.node.exit_status, self.node.exit_message, invalidates_cache=True)
        logs = (self._content(self.node.get_option(name) or "") for name in ("output_filename", "scheduler_stderr"))
        lines = b"\n".join(filter(None, logs)).decode(errors="replace").splitlines()
        last = [line.strip() for line in lines if line.strip() and not line.startswith("progress ")][-2:]
        words = f"Its log ends: '{' '.join(last)}'." if last else "It may have been killed for its time or memory."
        return self._exit("ERROR_NO_RESULTS", f"The engine stopped without results. {words}")


class _Named(io.BytesIO):
    """Bytes that go by their file's name in messages."""

    def __init__(self, content: bytes, name: str) -> None:
        super().__init__(content)
        self._name = name

    def __str__(self) -> str:
        return self._name
