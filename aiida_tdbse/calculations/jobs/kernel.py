"""The job that builds the kernel."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ...engine.parameters.stages import KernelParameters
from .base import SCREENING, WAVEFUNCTIONS, EngineCalculation


class KernelCalculation(EngineCalculation):
    """The Hartree and screened-exchange kernel of a band window. It stays in the job's folder."""

    stage = "kernel"
    parameters_model = KernelParameters
    parents = (WAVEFUNCTIONS, SCREENING._replace(required=False, help="Folder of a screening job; `bse` needs it."))

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the band table to the outputs."""
        super().define(spec)
        spec.output("bands", valid_type=orm.BandsData, help="Band table of the window's Kohn-Sham energies.")
