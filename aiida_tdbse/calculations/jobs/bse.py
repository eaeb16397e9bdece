"""The job of the equilibrium BSE."""

from aiida import orm
from aiida.engine import CalcJobProcessSpec

from ...engine.parameters.stages import BseParameters
from .dynamics import DynamicsCalculation


class BseCalculation(DynamicsCalculation):
    """The equilibrium Bethe-Salpeter equation with coupling, on the kernel of a propagation."""

    stage = "bse"
    parameters_model = BseParameters

    @classmethod
    def define(cls, spec: CalcJobProcessSpec) -> None:  # type: ignore[override]
        """Add the excitons to the outputs."""
        super().define(spec)
        spec.output_namespace("excitons", valid_type=orm.ArrayData, dynamic=True, help="The excitons of each `LEVEL`.")
