"""All physical parameters of a workflow: the sections of a case file, and the `overrides` of a protocol."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..engine.parameters.base import Count, Model, Positive
from ..engine.parameters.experiments import (
    HarmonicsParameters,
    HighHarmonicsParameters,
    PhotoemissionParameters,
    PumpProbeParameters,
    Sweep,
    changed,
    listed,
)
from ..engine.parameters.fields import Kick, LaserField
from ..engine.parameters.propagation import PropagationParameters, SpectrumParameters
from ..engine.parameters.screening import G0w0Parameters, ScreeningParameters
from ..engine.parameters.stages import BseParameters, KernelKeys, Scissor

Shift = Literal[0, 1]
KMesh = tuple[Count, Count, Count]
# Each is a section of the case file, and the name of the workflow that runs it.
EXPERIMENTS = ("sweep", "harmonics", "high_harmonics", "pump_probe", "photoemission", "convergence")


class DftParameters(Model):
    """The pw.x runs."""

    cutoff_ry: Positive = Field(description="Cut-off of the wavefunctions; the density's is four times that.")
    kmesh: KMesh = Field(description="Mesh of the density matrix, centred on Γ.")
    kshift: tuple[Shift, Shift, Shift] = Field(
        default=(0, 0, 0), description="A 1 moves the mesh by half a step along that axis."
    )
    interpolate: bool = Field(
        default=False,
        description="Interpolate the states to `kmesh` from the screening's mesh, instead of running pw.x on it.",
    )
    spin_orbit: bool = Field(
        default=False, description="Use spinors with spin-orbit coupling. Bands then count spinors."
    )


class ScreeningSettings(ScreeningParameters):
    """The screening, and the mesh that it is computed on."""

    kmesh: KMesh | None = Field(default=None, description="A coarser mesh for the scf, the screening and G0W0.")


class WindowLimits(Model):
    """Energies that narrow the band window once the bands are known."""

    max_transition_ev: Positive | None = Field(
        default=None, description="Of `bands`, keep those with a Kohn-Sham transition below this energy."
    )
    above_gap_ev: Positive | None = Field(
        default=None, description="Of `bands`, keep those with a transition this near the direct gap."
    )
    above_median_ev: Positive | None = Field(
        default=None, description="Of `bands`, keep those with a transition this near the zone's median direct gap."
    )
    ends_spectrum: bool | None = Field(
        default=None, description="End the spectra where those transitions end, instead of at `spectrum.max_ev`."
    )


class KernelSettings(WindowLimits, KernelKeys):
    """The kernel, and the limits of its window."""

    @property
    def limits(self) -> dict[str, float]:
        """The keys of `WindowLimits` that are given."""
        return self.model_dump(include=set(WindowLimits.model_fields), exclude_none=True)


class SpectrumSettings(SpectrumParameters):
    """The spectra, and whether to kick for the whole tensor."""

    tensor: bool = Field(default=False, description="Also kick along x, y and z, for the whole tensor.")


class MeasuredTable(Model):
    """A measured spectrum to compare with."""

    file: str = Field(description="A table of ε, or of n and k, against photon energy or wavelength.")
    thickness_a: Positive | None = Field(
        default=None, description="For a layer: the thickness of the slab that the measurement assumed."
    )


class G0w0Method(Model):
    """G0W0 for each state of the kernel's bands."""

    method: Literal["g0w0"] = "g0w0"
    exchange_cutoff_ry: Positive | None = Field(
        default=None, description=G0w0Parameters.model_fields["exchange_cutoff_ry"].description
    )


class ScissorMethod(Scissor):
    """A rigid shift and stretch in place of G0W0."""

    method: Literal["scissor"] = "scissor"


class FileMethod(Model):
    """Quasiparticle energies from another code."""

    method: Literal["file"] = "file"
    file: str = Field(description="Yambo's `o.qp`, BerkeleyGW's `eqp.dat`, or a table like our `quasiparticles.csv`.")
    extend: bool = Field(
        default=False, description="Give states that the file lacks the scissor and stretches that fit the others."
    )


class ConvergenceParameters(Model):
    """What the convergence workflow has to reach."""

    tolerance_ev: Positive = Field(default=0.1, description="Error allowed in the gap and the first bright exciton.")
    gap: Literal["direct", "fundamental"] = Field(default="direct", description="Which quasiparticle gap counts.")
    max_steps: Count = Field(default=4, description="Refinements of each parameter before giving up.")


class Settings(Model):
    """Every section of a case file that is about physics."""

    dft: DftParameters = Field(description="The pw.x runs.")
    screening: ScreeningSettings = Field(description="The dielectric matrix.")
    quasiparticles: Annotated[G0w0Method | ScissorMethod | FileMethod, Field(discriminator="method")] = Field(
        default=G0w0Method(), description="Where the quasiparticle energies come from."
    )
    kernel: KernelSettings = Field(description="The band window and its interaction.")
    propagation: PropagationParameters = Field(description="Levels, duration and damping.")
    fields: list[LaserField] = Field(
        default=[Kick(direction=(1, 0, 0))], description="Fields, which add up. With `[]`, only `bse` runs."
    )
    spectrum: SpectrumSettings = Field(default=SpectrumSettings(), description="Range and broadening of spectra.")
    measured: MeasuredTable | None = Field(default=None, description="A measured ε to lay over the spectrum.")
    bse: BseParameters | None = Field(default=None, description="Also solve the equilibrium BSE; `{}` is enough.")
    sweep: Sweep | None = Field(default=None, description="Numbers of the first field → the values that they take.")
    harmonics: HarmonicsParameters | None = Field(default=None, description="χ⁽²⁾ and χ⁽³⁾, instead of `fields`.")
    high_harmonics: HighHarmonicsParameters | None = Field(default=None, description="The light that `fields` emit.")
    pump_probe: PumpProbeParameters | None = Field(default=None, description="Probe what `fields` have pumped.")
    photoemission: PhotoemissionParameters | None = Field(
        default=None, description="The electrons that a probe takes out after `fields`."
    )
    convergence: ConvergenceParameters | None = Field(default=None, description="Converge, instead of propagating.")

    @property
    def experiment(self) -> str | None:
        """The one of `EXPERIMENTS` that is given."""
        return next((name for name in EXPERIMENTS if getattr(self, name)), None)

    @property
    def propagates(self) -> bool:
        """Whether anything runs in time."""
        return not self.convergence and bool(self.fields or self.harmonics or self.spectrum.tensor)

    @model_validator(mode="before")
    @classmethod
    def _swept_numbers_may_be_left_out(cls, data: Any) -> Any:
        try:
            first, *others = data["fields"]
            return data | {"fields": [changed(first, {k: listed(v)[0] for k, v in data["sweep"].items()}), *others]}
        except (LookupError, TypeError, AttributeError, ValueError):  # No sweep, or faults that have their own place.
            return data

    @model_validator(mode="after")
    def _has_one_thing_to_do(self) -> Self:
        given = [name for name in EXPERIMENTS if getattr(self, name)] + ["spectrum.tensor"] * self.spectrum.tensor
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} are separate experiments; give each a case file of its own")
        if self.harmonics and "fields" in self.model_fields_set:
            raise ValueError("harmonics makes its own fields; remove `fields`")
        if not self.fields and self.experiment in ("sweep", "high_harmonics", "pump_probe", "photoemission"):
            raise ValueError(f"{self.experiment} needs a field; add one to `fields`")
        if not (self.propagates or self.bse or self.convergence):
            raise ValueError("there is nothing to compute; give `fields`, or `bse: {}`")
        if self.convergence and self.quasiparticles.method == "file":
            raise ValueError("a quasiparticle file holds for one mesh, so convergence needs the method g0w0 or scissor")
        return self

    @model_validator(mode="after")
    def _meshes_fit(self) -> Self:
        fine, coarse = self.dft.kmesh, self.screening.kmesh or self.dft.kmesh
        if not self.dft.interpolate and any(many % few for many, few in zip(fine, coarse, strict=True)):
            raise ValueError(
                f"screening.kmesh {list(coarse)} must divide dft.kmesh {list(fine)}; change one of them, or set "
                "dft.interpolate"
            )
        if self.kernel.mesh_tolerance and not self.dft.interpolate:
            raise ValueError(
                "kernel.mesh_tolerance chooses the mesh; remove it or dft.kmesh, and leave dft.interpolate out"
            )
        if (coarse != fine or self.convergence) and any(self.dft.kshift):
            raise ValueError("a shifted mesh can take no screening from a coarser one; remove dft.kshift")
        return self
