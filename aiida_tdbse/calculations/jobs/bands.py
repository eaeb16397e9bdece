"""The job of the quasiparticle bands."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from .dynamics import DynamicsCalculation


class BandsCalculation(DynamicsCalculation):
    """Quasiparticle bands on a dense mesh, from the table of a G0W0 job."""

    stage = "bands"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Take no scissor, and add the band table to the outputs."""
        super().define(spec)
        del spec.inputs["scissor"]
        spec.output("bands", valid_type=orm.BandsData, help="Band table on the dense mesh.")
