"""The parameters of the screening and of G0W0."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from .base import BandWindow, Count, Direction, Model, Positive


class ScreeningParameters(Model):
    """How far the sums over bands and plane waves of χ⁰ go, and how W treats long wavelengths."""

    bands: Count = Field(description="Bands in the polarizability, and in the Green's function of G0W0.")
    cutoff_ry: Positive = Field(description="Largest |q+G|² of the dielectric matrix.")
    q0_direction: Direction | None = Field(
        default=None, description="Direction of q → 0 in the head of W; without it, the average over all directions."
    )
    terminator: bool = Field(
        default=False, description="Add the bands above `bands` to both sums, at one common energy."
    )
    isolated_axis: Annotated[int, Field(ge=0, le=2, strict=True)] | None = Field(
        default=None, description="For an isolated layer, the lattice vector that is not periodic: 0, 1 or 2."
    )

    @model_validator(mode="after")
    def _layer_has_no_direction(self) -> Self:
        if self.isolated_axis is not None and self.q0_direction is not None:
            raise ValueError("the W of an isolated layer is always averaged over directions; leave q0_direction out")
        return self


class G0w0Parameters(Model):
    """Which bands get quasiparticle energies. The sum over bands and W are those of the screening."""

    bands: BandWindow = Field(description="First and last band to correct.")
    exchange_cutoff_ry: Positive | None = Field(
        default=None, description="Largest |q+G|² of the bare exchange; without it, the wavefunctions' cut-off."
    )
