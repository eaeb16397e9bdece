"""The job of the screening stage."""

from .base import EngineCalculation


class ScreeningCalculation(EngineCalculation):
    """The inverse dielectric matrix in the RPA. It stays in the job's folder."""

    stage = "screening"
