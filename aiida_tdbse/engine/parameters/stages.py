"""The physical parameters of each stage. A protocol fills those without a default."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .base import BandWindow, Count, Level, Model, Number, Positive, Vector
from .propagation import PropagationParameters, SpectrumParameters
from .screening import G0w0Parameters, ScreeningParameters

__all__ = [
    "BseParameters",
    "CorrectionTable",
    "G0w0Parameters",
    "KernelParameters",
    "PropagationParameters",
    "Scissor",
    "ScreeningParameters",
    "SpectrumParameters",
]


class KernelParameters(Model):
    """The band window of the dynamics and the BSE, and how the interaction within it is stored."""

    bands: BandWindow = Field(description="First and last band of the density matrix.")
    hartree_cutoff_ry: Positive = Field(description="Largest |G|² of the Hartree term.")
    exchange: Literal["auto", "dense", "compressed", "none"] = Field(
        default="auto",
        description="`compressed` grows as N log N, and `auto` takes it where `dense` would pass 4 GB. "
        "`none` leaves out the `bse` level; a protocol takes it when nothing asks for that.",
    )
    compression_tolerance: Positive = Field(default=0.02, description="Relative error of the compressed exchange.")


class Scissor(Model):
    """Quasiparticle energies that are linear in the Kohn-Sham ones on each side of the gap."""

    scissor_ev: Number = Field(description="Opening of the gap.")
    valence_stretch: Positive = Field(default=1.0, description="Factor on energies below the valence top.")
    conduction_stretch: Positive = Field(default=1.0, description="Factor on energies above the conduction bottom.")


class CorrectionTable(Model):
    """E_qp − E_KS by k-point and band. One k-point of each star is enough."""

    kpoints: list[Vector] = Field(min_length=1, description="Crystal coordinates.")
    first_band: Count = Field(description="Band of the first column.")
    corrections_ev: list[list[Number]] = Field(description="One row per k-point, one column per band.")
    interpolate: bool = Field(default=False, description="Accept the k-points of a coarser Γ-centred mesh.")

    @model_validator(mode="after")
    def _is_rectangular(self) -> Self:
        if len(self.corrections_ev) != len(self.kpoints) or len({len(row) for row in self.corrections_ev}) != 1:
            raise ValueError("corrections_ev needs one row per k-point, all of one length")
        return self


class BseParameters(Model):
    """Which excitons of the equilibrium Bethe-Salpeter equation to find, and with which solver."""

    levels: list[Level] = Field(default=["bse"], min_length=1, description="Any of `ip`, `hartree` and `bse`.")
    excitons: Count = Field(default=20, description="How many of the lowest distinct levels to list.")
    solver: Literal["auto", "full", "lanczos"] = Field(
        default="auto",
        description="`full` finds dark excitons too, `lanczos` only bright ones; `auto` is `full` to 1500 transitions.",
    )
    resolution_ev: Positive = Field(default=0.05, description="Smallest broadening that `lanczos` must resolve.")
