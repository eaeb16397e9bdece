"""All physical parameters of a pipeline: the sections of a case file, and the `overrides` of a protocol."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..engine.parameters.base import Count, Model, Positive
from ..engine.parameters.fields import Kick, LaserField
from ..engine.parameters.stages import (
    G0w0Parameters,
    KernelParameters,
    PropagationParameters,
    Scissor,
    ScreeningParameters,
    SpectrumParameters,
)

Shift = Literal[0, 1]


class DftParameters(Model):
    cutoff_ry: Positive = Field(description="Cut-off of the wavefunctions; the density's is four times that.")
    kmesh: tuple[Count, Count, Count] = Field(description="Mesh of k-points, centred on Γ.")
    kshift: tuple[Shift, Shift, Shift] = Field(
        default=(0, 0, 0), description="A 1 moves the mesh by half a step along that axis."
    )


class G0w0Method(Model):
    """G0W0 for each state of the kernel's bands."""

    method: Literal["g0w0"] = "g0w0"
    exchange_cutoff_ry: Positive | None = Field(
        default=None, description=G0w0Parameters.model_fields["exchange_cutoff_ry"].description
    )


class ScissorMethod(Scissor):
    method: Literal["scissor"] = "scissor"


class Settings(Model):
    dft: DftParameters = Field(description="The pw.x runs.")
    screening: ScreeningParameters = Field(description="The dielectric matrix.")
    quasiparticles: Annotated[G0w0Method | ScissorMethod, Field(discriminator="method")] = Field(
        default=G0w0Method(), description="Where the quasiparticle energies come from."
    )
    kernel: KernelParameters = Field(description="The band window and its interaction.")
    propagation: PropagationParameters = Field(description="Levels, duration and damping.")
    fields: list[LaserField] = Field(
        default=[Kick(direction=(1, 0, 0))], min_length=1, description="Fields, which add up."
    )
    spectrum: SpectrumParameters = Field(default=SpectrumParameters(), description="The spectrum of a kick.")

    @model_validator(mode="after")
    def _kicks_come_in_time(self) -> Self:
        for field in self.fields:
            if isinstance(field, Kick) and field.time_fs >= self.propagation.duration_fs:
                raise ValueError(f"the kick at {field.time_fs:g} fs is too late; raise propagation.duration_fs")
        return self
