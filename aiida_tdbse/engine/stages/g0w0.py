"""`tdbse-engine g0w0`."""

from functools import partial
from pathlib import Path

from ..parameters.screening import G0w0Parameters
from .base import GroundStateInput, Work
from .parents import Parents


class G0w0Input(GroundStateInput):
    """From pw.x's states and the screening to quasiparticle energies."""

    stage = "g0w0"
    method_revision = 1

    screening_file: Path
    parameters: G0w0Parameters

    def prepare(self, parents: Parents) -> Work:
        """Load the ground state, and the screening up to its highest cut-off."""
        from ..gw.stage import run_g0w0

        ground_state = parents.ground_state(self.save_folder)
        return partial(run_g0w0, ground_state, parents.screening(self.screening_file, wide=True), self.parameters)
