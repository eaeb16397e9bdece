"""`tdbse-engine phonons`."""

from functools import partial
from pathlib import Path

from ..parameters.phonons import PhononParameters
from .base import DynamicsInput, Work
from .parents import Parents


class PhononsInput(DynamicsInput):
    """From the lattice and the states to the shifts, the linewidths and the collisions of a kernel's window."""

    stage = "phonons"
    method_revision = 3

    save_folder: Path
    lattice_file: Path
    parameters: PhononParameters

    def prepare(self, parents: Parents) -> Work:
        """Load the ground state, the kernel with its quasiparticles, and the lattice."""
        from ..phonons.lattice import Lattice
        from ..phonons.stage import run_phonons

        ground_state, kernel = parents.ground_state(self.save_folder), parents.kernel(self.kernel_file)
        source = parents.quasiparticles(self.quasiparticles, self.pin)
        lattice = Lattice.load(parents.file(self.lattice_file, "lattice"))
        return partial(run_phonons, ground_state, kernel, source, lattice, self.parameters, pin=self.pin)
