"""The parameters of the two stages that deal with phonons."""

from typing import Annotated

from pydantic import Field

from .base import Count, Model, Number, Vector

# A phonon that is more imaginary than this, in meV, shows an unstable crystal. The numerical noise of ph.x on a soft
# mode stays below it. It is a judgement, and decides only that refusal.
IMAGINARY_MEV = 3.0
UNSTABLE_ADVICE = (
    "So the crystal is not stable as it is given, and has no harmonic phonons. Relax its cell and its atoms with the "
    "same pseudopotentials, or take the phase that is stable at low temperature."
)
# Each pair costs a transform of the whole supercell.
MOST_PAIRS = 200

Epsilon = Annotated[Number, Field(ge=1, le=1000)]


class MeasuredScreening(Model):
    """What screens the field of a polar phonon."""

    epsilon_infinity: Epsilon | tuple[Epsilon, Epsilon, Epsilon] | None = Field(
        default=None, description="A measured ε∞ of a bulk crystal, or its xx, yy and zz; without it, that of ph.x."
    )


class LatticeParameters(MeasuredScreening):
    """The mesh that the runs of ph.x cover."""

    qmesh: tuple[Count, Count, Count] = Field(description="The mesh of q, centred on Γ.")


class CouplingPoint(Model):
    """An electron at k that a phonon takes to k + q, both in crystal coordinates."""

    k: Vector = Field(description="Where the electron starts.")
    q: Vector = Field(description="The wavevector of the phonon.")


class PhononParameters(Model):
    """The temperature, and what to list."""

    temperature_k: Annotated[Number, Field(ge=0, le=5000)] = Field(description="Temperature of the lattice.")
    couplings_at: list[CouplingPoint] = Field(
        default=[], max_length=MOST_PAIRS, description="Pairs `{k, q}` at which to list the couplings."
    )
    spacing_per_a: Annotated[Number, Field(ge=0.03)] = Field(
        default=0.15,
        description="Largest step, in 1/Å with the 2π, of the mesh that shifts and linewidths are summed on.",
    )
