"""The job of the G0W0 stage."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from .base import EngineCalculation


class G0w0Calculation(EngineCalculation):
    """Quasiparticle energies from plasmon-pole G0W0."""

    stage = "g0w0"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """The engine's ports, and the band table."""
        super().define(spec)
        spec.output("bands", valid_type=orm.BandsData, help="Band table of quasiparticle energies, with their terms.")
