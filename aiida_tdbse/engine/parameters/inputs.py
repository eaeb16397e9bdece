"""The `INPUT.json` of each stage. Paths are relative to that file, and results are written beside it."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints

from .base import Count, Model
from .fields import LaserField
from .stages import (
    CorrectionTable,
    G0w0Parameters,
    KernelParameters,
    PropagationParameters,
    Scissor,
    ScreeningParameters,
)

# Names an HDF5 group and an AiiDA link.
RunLabel = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")]


class StageInput(Model):
    threads: Count | None = Field(default=None, description="Without it, OMP_NUM_THREADS or else all usable cores.")


class ScreeningInput(StageInput):
    save_folder: Path
    parameters: ScreeningParameters


class G0w0Input(StageInput):
    save_folder: Path
    screening_file: Path
    parameters: G0w0Parameters


class KernelInput(StageInput):
    save_folder: Path
    screening_file: Path | None = Field(default=None, description="Without it, the `bse` level is not available.")
    parameters: KernelParameters


class PropagationInput(StageInput):
    kernel_file: Path
    quasiparticles: Scissor | CorrectionTable | Path = Field(description="A path names a `g0w0-results.h5`.")
    parameters: PropagationParameters
    runs: dict[RunLabel, Annotated[list[LaserField], Field(min_length=1)]] = Field(
        min_length=1, description="Independent experiments, each a list of fields that add up."
    )
