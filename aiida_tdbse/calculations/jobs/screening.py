"""The job of the screening stage."""

from ...engine.parameters.screening import ScreeningParameters
from .base import WAVEFUNCTIONS, EngineCalculation


class ScreeningCalculation(EngineCalculation):
    """The inverse dielectric matrix in the RPA. It stays in the job's folder."""

    stage = "screening"
    parameters_model = ScreeningParameters
    parents = (WAVEFUNCTIONS,)
