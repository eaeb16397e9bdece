"""From a stage's input file to its physics. Each stage imports only what it needs, to start quickly."""

import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from .. import __version__
from .errors import InvalidInput, VersionMismatch
from .parameters.base import describe
from .parameters.inputs import (
    BseInput,
    DynamicsInput,
    G0w0Input,
    GroundStateInput,
    KernelInput,
    PropagationInput,
    ScreeningInput,
    StageInput,
)
from .revisions import FIRST, REVISIONS, SAME_CHECKPOINTS
from .runtime import storage
from .runtime.checkpoints import Checkpoints
from .runtime.interruption import Interruption
from .runtime.tasks import Job, usable_cores

INPUTS: dict[str, type[StageInput]] = {
    model.stage: model for model in (ScreeningInput, G0w0Input, KernelInput, PropagationInput, BseInput)
}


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
    run, parents = _prepare(inputs, folder)
    name = f"{inputs.stage}-checkpoints"
    earlier = folder / inputs.restart_folder / name if inputs.restart_folder else None
    checkpoints = Checkpoints(folder / name, _fingerprint(inputs, parents), earlier, inputs.checkpoint_seconds)
    job = Job(folder, inputs.threads or usable_cores(), checkpoints, interruption or Interruption(), communicator)
    # Most of a propagation's products are small, or have threads of their own that BLAS's would compete with.
    with threadpool_limits(1 if isinstance(inputs, PropagationInput) else job.threads):
        run(job)
    if job.writes:
        checkpoints.remove()


def _fingerprint(inputs: StageInput, parents: list[str]) -> str:
    """Checkpoints hold states in the gauge of one pw.x run, so they belong to these very parents and this method."""
    # Defaults and the first revision are left out, so that a later release still goes on from them.
    physics = inputs.model_dump_json(include={"parameters", "runs"}, exclude_defaults=True)
    revision = SAME_CHECKPOINTS.get((inputs.stage, REVISIONS[inputs.stage]), REVISIONS[inputs.stage])
    method = () if revision == FIRST else (revision,)
    return hashlib.sha256(repr((physics, parents, *method)).encode()).hexdigest()


def _prepare(inputs: StageInput, folder: Path) -> tuple[Callable[[Job], None], list[str]]:
    """The stage's work, and what identifies its parents."""
    if isinstance(inputs, DynamicsInput):
        from .gw.quasiparticles import read_corrections
        from .kernel.file import Kernel

        kernel, source = Kernel.load(folder / inputs.kernel_file), inputs.quasiparticles
        source = read_corrections(folder / source) if isinstance(source, Path) else source
        parents = [
            storage.identity(kernel.path, "kernel"),
            source.model_dump_json(exclude={"ks_ev"}, exclude_defaults=True),
        ]
        if isinstance(inputs, PropagationInput):
            from .dynamics.stage import run_propagation

            return partial(run_propagation, kernel, source, inputs.parameters, inputs.runs), parents
        from .excitons.stage import run_bse

        assert isinstance(inputs, BseInput)
        return partial(run_bse, kernel, source, inputs.parameters), parents

    from .screening.file import Screening
    from .screening.stage import run_screening
    from .states.ground_state import GroundState

    assert isinstance(inputs, ScreeningInput | G0w0Input | KernelInput)
    ground_state = GroundState(folder / inputs.save_folder)
    parents = [ground_state.folder.identity]
    if isinstance(inputs, ScreeningInput):
        return partial(run_screening, ground_state, inputs.parameters), parents
    screening: Any = None
    if inputs.screening_file:
        screening = Screening.load(folder / inputs.screening_file, wide=isinstance(inputs, G0w0Input))
        parents.append(storage.identity(folder / inputs.screening_file, "screening"))
    if isinstance(inputs, G0w0Input):
        from .gw.stage import run_g0w0

        return partial(run_g0w0, ground_state, screening, inputs.parameters), parents
    from .kernel.stage import run_kernel

    return partial(run_kernel, ground_state, screening, inputs.parameters), parents


def _communicator() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InvalidInput(f"a run with MPI needs mpi4py ({error}). Install it there, or use one rank.") from error
    return MPI.COMM_WORLD
