"""The job that builds the kernel."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from .base import EngineCalculation


class KernelCalculation(EngineCalculation):
    """The Hartree and screened-exchange kernel of a band window. It stays in the job's folder."""

    stage = "kernel"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the band table to the outputs."""
        super().define(spec)
        spec.output("bands", valid_type=orm.BandsData, help="Band table of the window's Kohn-Sham energies.")
