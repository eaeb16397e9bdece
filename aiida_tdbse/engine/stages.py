"""From a stage's input file to its physics. Each stage imports only what it needs, to start quickly."""

from pathlib import Path

from pydantic import ValidationError

from .errors import InvalidInput
from .parameters.base import describe
from .parameters.inputs import G0w0Input, KernelInput, PropagationInput, ScreeningInput, StageInput
from .tasks import Job, usable_cores

INPUTS: dict[str, type[StageInput]] = {
    "screening": ScreeningInput,
    "g0w0": G0w0Input,
    "kernel": KernelInput,
    "propagation": PropagationInput,
}


def read_input(stage: str, path: Path) -> StageInput:
    try:
        return INPUTS[stage].model_validate_json(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeError) as error:
        raise InvalidInput(f"cannot read {path} as UTF-8 text: {error}") from error
    except ValidationError as error:
        raise InvalidInput(f"{path} is not a valid {stage} input:\n{describe(error)}") from error


def run_stage(inputs: StageInput, folder: Path) -> None:
    """Run the stage that `inputs` belongs to. Its paths are relative to `folder`, where the results go."""
    job = Job(folder, inputs.threads or usable_cores())
    if isinstance(inputs, PropagationInput):
        from .kernel_file import Kernel
        from .propagation import run_propagation

        source = inputs.quasiparticles
        source = folder / source if isinstance(source, Path) else source
        run_propagation(Kernel.load(folder / inputs.kernel_file), source, inputs.parameters, inputs.runs, job)
        return

    from .espresso.save_folder import SaveFolder
    from .screening import Screening, run_screening

    if isinstance(inputs, ScreeningInput):
        run_screening(SaveFolder(folder / inputs.save_folder), inputs.parameters, job)
    elif isinstance(inputs, G0w0Input):
        from .g0w0 import run_g0w0

        ground_state = SaveFolder(folder / inputs.save_folder)
        run_g0w0(ground_state, Screening.load(folder / inputs.screening_file), inputs.parameters, job)
    elif isinstance(inputs, KernelInput):
        from .kernel import run_kernel

        screening = Screening.load(folder / inputs.screening_file) if inputs.screening_file else None
        run_kernel(SaveFolder(folder / inputs.save_folder), screening, inputs.parameters, job)
