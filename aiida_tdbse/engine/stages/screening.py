"""`tdbse-engine screening`."""

from functools import partial

from ..parameters.screening import ScreeningParameters
from .base import GroundStateInput, Work
from .parents import Parents


class ScreeningInput(GroundStateInput):
    """From pw.x's states to `screening.h5`."""

    stage = "screening"
    method_revision = 1

    parameters: ScreeningParameters

    def prepare(self, parents: Parents) -> Work:
        """Load the ground state."""
        from ..screening.stage import run_screening

        return partial(run_screening, parents.ground_state(self.save_folder), self.parameters)
