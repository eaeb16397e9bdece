"""Reads the input of a stage and runs it, with its checkpoints, threads and ranks."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from .. import __version__
from .errors import InvalidInput, VersionMismatch
from .parameters.base import describe
from .revisions import FIRST, REVISIONS
from .runtime.checkpoints import Checkpoints
from .runtime.interruption import Interruption
from .runtime.tasks import Job, usable_cores
from .stages import INPUTS
from .stages.base import GroundStateInput, StageInput
from .stages.parents import Parents


def read_input(stage: str, path: Path) -> StageInput:
    """The validated `INPUT.json` of a stage. Raises InvalidInput or VersionMismatch."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InvalidInput(f"cannot read {path} as JSON: {error}") from error
    # Before validation, since another version may well have other keys.
    if isinstance(content, dict):
        _check_release(stage, content.get("engine_version"), content.get("revision"))
    try:
        return INPUTS[stage].model_validate(content)
    except ValidationError as error:
        raise InvalidInput(f"{path} is not a valid {stage} input:\n{describe(error)}") from error


def _check_release(stage: str, version: Any, revision: Any) -> None:
    fix = "Install the same version of aiida-tdbse on both machines."
    if version not in (None, __version__):
        raise VersionMismatch(f"the input is for engine {version}, but this is engine {__version__}. {fix}")
    if revision is None and version is not None:
        revision = FIRST
    if isinstance(revision, int) and revision != REVISIONS[stage]:
        raise VersionMismatch(
            f"the input is for revision {revision} of the {stage} method, but this engine has revision "
            f"{REVISIONS[stage]}. {fix}"
        )


def run_stage(inputs: StageInput, folder: Path, interruption: Interruption | None = None) -> None:
    """Run the stage that `inputs` belongs to. Its paths are relative to `folder`, where the results go."""
    communicator = _communicator() if isinstance(inputs, GroundStateInput) and inputs.mpi else None
    parents = Parents(folder)
    work = inputs.prepare(parents)
    name = f"{inputs.stage}-checkpoints"
    earlier = folder / inputs.restart_folder / name if inputs.restart_folder else None
    job = Job(
        folder,
        inputs.threads or usable_cores(),
        Checkpoints(folder / name, _fingerprint(inputs, parents.identities), earlier, inputs.checkpoint_seconds),
        interruption or Interruption(),
        communicator,
        REVISIONS[inputs.stage],
    )
    with threadpool_limits(job.threads if inputs.uses_threads_of_blas else 1):
        work(job)
    if job.writes:
        job.checkpoints.remove()


def _fingerprint(inputs: StageInput, parents: list[str]) -> str:
    """Checkpoints hold states in the gauge of one pw.x run, so they belong to these very parents and this method."""
    # Defaults and the first revision are left out, so that a later release still goes on from them.
    physics = inputs.model_dump_json(include={"parameters", "runs"}, exclude_defaults=True)
    revision = inputs.same_checkpoints.get(REVISIONS[inputs.stage], REVISIONS[inputs.stage])
    method = () if revision == FIRST else (revision,)
    return hashlib.sha256(repr((physics, parents, *method)).encode()).hexdigest()


def _communicator() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InvalidInput(f"a run with MPI needs mpi4py ({error}). Install it there, or use one rank.") from error
    return MPI.COMM_WORLD
