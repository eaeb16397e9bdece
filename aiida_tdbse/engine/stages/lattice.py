"""`tdbse-engine lattice`."""

from functools import partial
from pathlib import Path

from pydantic import Field

from ..parameters.phonons import LatticeParameters
from .base import StageInput, Work
from .parents import Parents


class LatticeInput(StageInput):
    """From the runs of ph.x to `lattice.h5`."""

    stage = "lattice"
    method_revision = 3

    ph_folders: list[Path] = Field(min_length=1, description="One run of ph.x in each star of the mesh.")
    parameters: LatticeParameters

    def prepare(self, parents: Parents) -> Work:
        """Load the ground state, of which each run has a copy."""
        from ..espresso.ph_folder import SAVE_FOLDER
        from ..phonons.lattice import run_lattice

        ground_state = parents.ground_state(self.ph_folders[0] / SAVE_FOLDER)
        return partial(run_lattice, ground_state, [parents.folder / each for each in self.ph_folders], self.parameters)
