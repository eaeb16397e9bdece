"""The job of the equilibrium BSE."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from .dynamics import USED_BANDS, DynamicsCalculation


class BseCalculation(DynamicsCalculation):
    """The equilibrium Bethe-Salpeter equation with coupling, on the kernel of a propagation."""

    stage = "bse"

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the band table and the excitons to the outputs."""
        super().define(spec)
        spec.output("bands", valid_type=orm.BandsData, help=USED_BANDS)
        spec.output_namespace("excitons", valid_type=orm.ArrayData, dynamic=True, help="The excitons of each `LEVEL`.")
