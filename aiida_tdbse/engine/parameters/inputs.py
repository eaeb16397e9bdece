"""The `INPUT.json` of each stage. Paths are relative to that file, and results are written beside it."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field, StringConstraints

from .base import Count, Model, NonNegative, Positive
from .fields import LaserField
from .propagation import PropagationParameters
from .screening import G0w0Parameters, ScreeningParameters
from .stages import BseParameters, CorrectionTable, KernelParameters, Scissor

# Names an HDF5 group and an AiiDA link.
RunLabel = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")]


class StageInput(Model):
    """The keys that every stage takes."""

    stage: ClassVar[str]
    threads: Count | None = Field(default=None, description="Without it, OMP_NUM_THREADS or else all usable cores.")
    max_seconds: Positive | None = Field(default=None, description="Stop this long after the process started.")
    checkpoint_seconds: NonNegative = Field(default=60.0, description="Time between checkpoints of a propagation.")
    restart_folder: Path | None = Field(default=None, description="Folder of an interrupted run; it is only read.")
    engine_version: str | None = Field(default=None, description="Refuse to run on any other version.")
    revision: Count | None = Field(
        default=None, description="Refuse any other revision of the stage's method; with `engine_version`, 1."
    )


class GroundStateInput(StageInput):
    """The keys of the stages that read pw.x's states."""

    save_folder: Path
    mpi: bool = Field(default=False, description="Share the work among the ranks of MPI_COMM_WORLD.")


class ScreeningInput(GroundStateInput):
    """The input of `tdbse-engine screening`."""

    stage = "screening"
    parameters: ScreeningParameters


class G0w0Input(GroundStateInput):
    """The input of `tdbse-engine g0w0`."""

    stage = "g0w0"
    screening_file: Path
    parameters: G0w0Parameters


class KernelInput(GroundStateInput):
    """The input of `tdbse-engine kernel`."""

    stage = "kernel"
    screening_file: Path | None = Field(default=None, description="Without it, the `bse` level is not available.")
    parameters: KernelParameters


class DynamicsInput(StageInput):
    """The keys of the stages that work on a kernel."""

    kernel_file: Path
    quasiparticles: Scissor | CorrectionTable | Path = Field(description="A path names a `g0w0-results.h5`.")


class PropagationInput(DynamicsInput):
    """The input of `tdbse-engine propagation`."""

    stage = "propagation"
    parameters: PropagationParameters
    runs: dict[RunLabel, Annotated[list[LaserField], Field(min_length=1)]] = Field(
        min_length=1, description="Independent experiments, each a list of fields that add up."
    )


class BseInput(DynamicsInput):
    """The input of `tdbse-engine bse`."""

    stage = "bse"
    parameters: BseParameters
