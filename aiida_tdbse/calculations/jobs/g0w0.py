"""The job of the G0W0 stage."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ...engine.parameters.screening import G0w0Parameters
from .base import SCREENING, WAVEFUNCTIONS, EngineCalculation


class G0w0Calculation(EngineCalculation):
    """Quasiparticle energies from plasmon-pole G0W0."""

    stage = "g0w0"
    parameters_model = G0w0Parameters
    parents = (WAVEFUNCTIONS, SCREENING)

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """The engine's ports, and the band table."""
        super().define(spec)
        spec.output("bands", valid_type=orm.BandsData, help="Band table of quasiparticle energies, with their terms.")
