"""The parameters of the stage in which phonons scatter excitons."""

from typing import Annotated

from pydantic import Field

from .base import Count, Model, Number, Positive, Vector
from .dispersion import PairKeys


class ExcitonPhononKeys(Model):
    """Which excitons the phonons may scatter into."""

    kmesh: tuple[Count, Count, Count] | None = Field(
        default=None, description="Mesh of the momenta; without it, one that follows from `phonons.spacing_per_a`."
    )
    excitons: Annotated[int, Field(ge=2, le=100)] | None = Field(
        default=None, description="How many to find at each momentum; without it, as many as the widths need."
    )
    above_bright_ev: Annotated[Number, Field(ge=0, le=2)] = Field(
        default=0.0, description="Also give widths to the excitons up to this far above the first bright one."
    )


class LuminescenceParameters(Model):
    """The light of excitons that have the temperature of the lattice."""

    broadening_ev: Annotated[Number, Field(ge=0.002, le=0.2)] = Field(
        default=0.005, description="The σ of a Gaussian that stands for disorder and for the spectrometer."
    )


class ExcitonPhononParameters(PairKeys, ExcitonPhononKeys):
    """The lattice's temperature, and what to compute beside the widths and the absorption."""

    temperature_k: Annotated[Number, Field(ge=0, le=5000)] = Field(description="Temperature of the lattice.")
    spacing_per_a: Positive = Field(default=0.15, description="Step of the mesh in 1/Å; a layer takes a third of it.")
    luminescence: LuminescenceParameters | None = Field(default=None, description="Also give the luminescence.")
    path: list[Annotated[list[tuple[str, Vector]], Field(min_length=1)]] = Field(
        default=[], description="Also give what populations need, with their photoemission along this path."
    )


class AtRest(Model):
    """What the bse stage has found in its wider window."""

    energies_ev: list[Positive] = Field(min_length=1, description="The lowest levels.")
    strengths: list[Number] = Field(description="The oscillator strength of each, summed over three axes.")
    first_bright_ev: Positive
    binding_ev: Number = Field(description="That of the lowest level.")
    indices: list[tuple[Number, Number, Number, Number]] = Field(
        min_length=1, description="Photon energies in eV, each with the refractive index along x, y and z."
    )
