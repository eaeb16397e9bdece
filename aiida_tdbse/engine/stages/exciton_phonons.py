"""`tdbse-engine exciton_phonons`."""

from functools import partial
from pathlib import Path

from pydantic import Field

from ..parameters.exciton_phonons import AtRest, ExcitonPhononParameters
from .base import DynamicsInput, Work
from .parents import Parents


class ExcitonPhononsInput(DynamicsInput):
    """From the lattice, the states and the screening to the widths of excitons and their light with one phonon."""

    stage = "exciton_phonons"
    method_revision = 2

    save_folder: Path
    screening_file: Path
    self_consistent_file: Path | None = Field(default=None, description="Its screening takes the place of the other.")
    lattice_file: Path
    at_rest: AtRest = Field(description="What the bse stage has found.")
    parameters: ExcitonPhononParameters

    def prepare(self, parents: Parents) -> Work:
        """Load the ground state, the screening, the kernel with its quasiparticles, and the lattice."""
        from ..exciton_phonons.stage import run_exciton_phonons
        from ..phonons.lattice import Lattice

        ground_state, kernel = parents.ground_state(self.save_folder), parents.kernel(self.kernel_file)
        screening = parents.screening(self.self_consistent_file or self.screening_file)
        source = parents.quasiparticles(self.quasiparticles, self.pin)
        lattice = Lattice.load(parents.file(self.lattice_file, "lattice"))
        parents.identities.append(self.at_rest.model_dump_json())
        given = ground_state, screening, kernel, source, lattice, self.at_rest, self.parameters
        return partial(run_exciton_phonons, *given, pin=self.pin)
