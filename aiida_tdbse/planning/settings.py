"""All physical parameters of a workflow: the sections of a case file, and the `overrides` of a protocol."""

from collections.abc import Container
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from ..engine.parameters.base import Count, Model, Positive
from ..engine.parameters.dispersion import Momenta
from ..engine.parameters.environment import EnvironmentParameters
from ..engine.parameters.exciton_phonons import ExcitonPhononKeys, LuminescenceParameters
from ..engine.parameters.fields import Kick, LaserField
from ..engine.parameters.phonons import MeasuredScreening, PhononParameters
from ..engine.parameters.propagation import PropagationParameters, SpectrumParameters
from ..engine.parameters.ranges import listed
from ..engine.parameters.screening import CORE_EXCHANGE, G0w0Parameters, IterationKeys, ScreeningParameters
from ..engine.parameters.spelling import tidied_points
from ..engine.parameters.stages import BseParameters, KernelKeys, Pin, Scissor
from .experiment import Experiment, experiments, varied_keys
from .runs import Runs, changed, dump

Shift = Literal[0, 1]
KMesh = tuple[Count, Count, Count]
# The methods that compute quasiparticle energies, each in the stage of its name. A workflow has at most one of them.
SELF_ENERGIES = ("g0w0", "self_consistent")
# The stages that move those energies further, in their order. Each takes the band table of the one before it.
SHIFTING_STAGES = ("environment", "phonons")
# A typical bond has a stiffness of 10 eV/Å², so this force stands for 0.03 Å, and for about 6 % of a frequency.
MAX_FORCE_EV_A = 0.3
# A typical half width that phonons give a transition, which is half of the usual broadening. With phonons, the default
# broadening is lower by this, and a mesh counts on it. So both stay as they are in sum.
TYPICAL_PHONON_WIDTH_EV = 0.05


def self_energy_among(stages: Container[str]) -> str | None:
    """Which of those stages is present."""
    return next((name for name in SELF_ENERGIES if name in stages), None)


def has_optics(stages: Container[str]) -> bool:
    """Whether a workflow with these stages goes on to excitons or traces."""
    return "bse" in stages or "propagation" in stages


def levels_among(inputs: Any, *names: str) -> list[str]:
    """The levels of theory that a workflow with these inputs solves or propagates, in these stages or in both."""
    stages = [inputs[stage] for stage in names or ("bse", "propagation") if stage in inputs]
    return [level for each in stages if "parameters" in each for level in each.parameters.get("levels", ["bse"])]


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


class BseSettings(BseParameters):
    """The excitons at rest, and those with a momentum."""

    momenta: Momenta | Literal["path"] | None = Field(
        default=None, description="Also solve at these momenta in crystal coordinates, or along the standard `path`."
    )
    loss: bool | None = Field(default=None, description="With `false`, skip the loss function at those momenta.")

    @field_validator("momenta", mode="before")
    @classmethod
    def _is_a_path_or_a_list(cls, value: Any) -> Any:
        """A union would report the faults of both of its kinds."""
        if isinstance(value, str) and value.strip().lower() == "path":
            return "path"
        if not isinstance(value, list | tuple | None):
            raise ValueError("give `path`, or a list of points such as [[0, 0, 0], [0.5, 0, 0]]")
        is_one_point = value and not any(isinstance(each, list | tuple) or " " in str(each) for each in value)
        return value and TypeAdapter(Momenta).validate_python(tidied_points([value] if is_one_point else value))


class BandsSettings(Model):
    """The mesh of a run that stops at the quasiparticle bands."""

    spacing_per_a: Positive = Field(
        default=0.12, description="Largest step of the mesh, in 1/Å with the 2π. A `dft.kmesh` overrules it."
    )


class PhononSettings(MeasuredScreening, PhononParameters):
    """The phonons, and the runs of ph.x behind them."""

    qmesh: KMesh | None = Field(default=None, description="Mesh of the runs of ph.x; without it, the protocol's.")
    kmesh: KMesh | None = Field(default=None, description="Mesh of k-points in those runs; without it, the protocol's.")
    kshift: tuple[Shift, Shift, Shift] | None = Field(
        default=None, description="A 1 moves that mesh by half a step; without it, the shift that converges best."
    )
    spin_orbit: bool | None = Field(
        default=None, description="With `dft.spin_orbit`, let ph.x work on spinors too; without it, only where needed."
    )
    max_force_ev_a: Positive = Field(
        default=MAX_FORCE_EV_A, description="Refuse the structure if an atom feels a larger force."
    )


class ExcitonPhononSettings(ExcitonPhononKeys):
    """How the phonons scatter the excitons."""

    enabled: bool = Field(default=True, description="With `false`, skip this stage and its results.")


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
    core_exchange: bool = Field(default=False, description=CORE_EXCHANGE)


class SelfConsistentMethod(IterationKeys):
    """GW with its own energies in G and W, for each state of the kernel's bands."""

    method: Literal["self_consistent"] = "self_consistent"
    exchange_cutoff_ry: Positive | None = Field(
        default=None, description=G0w0Parameters.model_fields["exchange_cutoff_ry"].description
    )
    core_exchange: bool = Field(default=True, description=CORE_EXCHANGE)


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


class Settings(Model):
    """The sections of a case file that are about physics. `sections.with_sections` adds the optional ones."""

    dft: DftParameters = Field(description="The pw.x runs.")
    screening: ScreeningSettings = Field(description="The dielectric matrix.")
    quasiparticles: Annotated[
        G0w0Method | SelfConsistentMethod | ScissorMethod | FileMethod, Field(discriminator="method")
    ] = Field(default=G0w0Method(), description="Where the quasiparticle energies come from.")
    pin: Pin | None = Field(default=None, description="Shift the empty bands, so that one energy is a measured one.")
    kernel: KernelSettings = Field(description="The band window and its interaction.")
    propagation: PropagationParameters = Field(description="Levels, duration and damping.")
    fields: list[LaserField] = Field(
        default=[Kick(direction=(1, 0, 0))], description="Fields, which add up. With `[]`, nothing is propagated."
    )
    spectrum: SpectrumSettings = Field(default=SpectrumSettings(), description="Range and broadening of spectra.")
    measured: MeasuredTable | None = Field(default=None, description="A measured ε to lay over the spectrum.")
    bands: BandsSettings | None = Field(default=None, description="Stop at the quasiparticle bands; `{}` is enough.")
    environment: EnvironmentParameters | None = Field(
        default=None, description="What lies below and above a layer, and screens it."
    )
    phonons: PhononSettings | None = Field(
        default=None, description="Phonons, which shift the bands and scatter the carriers."
    )
    bse: BseSettings | None = Field(default=None, description="Also solve the equilibrium BSE; `{}` is enough.")
    exciton_phonons: ExcitonPhononSettings | None = Field(
        default=None, description="Tunes the stage that a case with both `phonons` and `bse` gets."
    )
    luminescence: LuminescenceParameters | None = Field(
        default=None, description="The light of thermal excitons, which needs `phonons`; `{}` is enough."
    )

    @property
    def experiment(self) -> type[Experiment] | None:
        """The declaration of the experiment whose section is given."""
        return next(iter(self._given_experiments()), None)

    @property
    def plan(self) -> Experiment:
        """This case's experiment. Without one, the base class stands for a single run with the case's fields."""
        experiment = self.experiment or Experiment
        parameters = getattr(self, experiment.name) if self.experiment else None
        fields = [dump(field) for field in self.fields] if experiment.role_of_fields and not self.bands else []
        return experiment(parameters, fields, dump(self.propagation))

    @property
    def line_width_ev(self) -> float:
        """The half width that the lines of a spectrum are expected to have, and that a mesh must resolve."""
        return self.spectrum.broadening_ev + (TYPICAL_PHONON_WIDTH_EV if self.phonons else 0)

    @property
    def propagates(self) -> bool:
        """Whether anything runs in time."""
        if self.experiment:
            return self.experiment.propagates
        return bool(self.fields or self.spectrum.tensor) and not self.bands

    @property
    def follows_excitons(self) -> bool:
        """Whether the experiment needs the rates between the excitons of all momenta."""
        return (self.experiment or Experiment).follows_excitons

    @property
    def scatters_excitons(self) -> bool:
        """Whether the phonons act on the excitons as a whole."""
        is_wanted = self.exciton_phonons is None or self.exciton_phonons.enabled
        return is_wanted and bool(self.phonons and self.bse and "bse" in self.bse.levels) and not self.environment

    @property
    def needs_frame(self) -> bool:
        """Whether W changes, which it does in the frame of the compressed exchange."""
        return bool(self.environment) or (self.propagates and self.propagation.is_screened_by_carriers)

    @property
    def levels(self) -> list[str]:
        """The levels of theory that are propagated or solved."""
        return [*(self.propagation.levels if self.propagates else ()), *(self.bse.levels if self.bse else ())]

    def first_runs(self) -> Runs:
        """All runs, but for those that only results can call for. Raises ValueError for a bad plan."""
        kicks = {axis: [{"kind": "kick", "direction": [int(axis == other) for other in "xyz"]}] for axis in "xyz"}
        return self.plan.runs() | (kicks if self.spectrum.tensor else {})

    def _given_experiments(self) -> list[type[Experiment]]:
        return [each for name, each in experiments().items() if getattr(self, name, None) is not None]

    @model_validator(mode="before")
    @classmethod
    def _varied_numbers_may_be_left_out(cls, data: Any) -> Any:
        try:
            first, *others = data["fields"]
            starts = {key: listed(values)[0] for key, values in varied_keys(data).items()}
            return data | {"fields": [changed(first, starts), *others]} if starts else data
        except (LookupError, TypeError, AttributeError, ValueError):  # No fields, or faults that have their own place.
            return data

    @model_validator(mode="before")
    @classmethod
    def _excitons_are_solved_for_whatever_needs_them(cls, data: Any) -> Any:
        try:
            sections = ["luminescence", *(name for name, each in experiments().items() if each.follows_excitons)]
            is_needed = any(data.get(name) is not None for name in sections) or data["pin"]["exciton_ev"]
            is_missing = is_needed and data.get("bse") is None and data.get("bands") is None
        except (LookupError, TypeError, AttributeError):  # No such pin, or a fault that has its own place.
            return data
        return data | {"bse": {}} if is_missing else data

    @model_validator(mode="after")
    def _has_the_exciton_to_pin(self) -> Self:
        if self.pin and self.pin.exciton_ev and not (self.bse and "bse" in self.bse.levels):
            raise ValueError("pin.exciton_ev needs excitons; put `bse` among bse.levels and remove any `bands`")
        return self

    @model_validator(mode="after")
    def _has_one_thing_to_do(self) -> Self:
        given = [each.name for each in self._given_experiments()] + ["spectrum.tensor"] * self.spectrum.tensor
        if len(given) > 1:
            raise ValueError(f"{given[0]} and {given[1]} are separate experiments; give each a case file of its own")
        if not (self.experiment or self.propagates or self.bse or self.bands or self.phonons):
            raise ValueError("there is nothing to compute; give `fields`, `bse: {}` or `bands: {}`")
        return self

    @model_validator(mode="after")
    def _can_stop_at_the_bands(self) -> Self:
        if not self.bands:
            return self
        later = {
            **{each.name: True for each in self._given_experiments()},
            "fields": "fields" in self.model_fields_set and self.fields,
            "spectrum.tensor": self.spectrum.tensor,
            "bse": self.bse,
            "measured": self.measured,
            "environment": self.environment,
            "phonons": self.phonons,
            "luminescence": self.luminescence,
        }
        if key := next((key for key, is_given in later.items() if is_given), None):
            raise ValueError(
                f"`bands` stops the run at the quasiparticles, before `{key}` is reached; remove one of the two. "
                "A run without `bands` writes the bands too"
            )
        if self.quasiparticles.method not in SELF_ENERGIES or any(self.dft.kshift):
            raise ValueError(
                "`bands` interpolates G0W0 or self-consistent energies on an unshifted mesh; remove `quasiparticles` "
                "and dft.kshift"
            )
        return self

    @model_validator(mode="after")
    def _suits_its_experiment(self) -> Self:
        if not (experiment := self.experiment):
            return self
        if experiment.role_of_fields and not self.fields:
            raise ValueError(f"{experiment.name} needs a field; add one to `fields`")
        if experiment.propagates and not experiment.role_of_fields and "fields" in self.model_fields_set:
            raise ValueError(f"{experiment.name} makes its own fields; remove `fields`")
        if experiment.chooses_meshes and self.quasiparticles.method == "file":
            raise ValueError(
                f"a quasiparticle file holds for one mesh, so {experiment.name} needs the method g0w0 or scissor"
            )
        if experiment.chooses_meshes and self.pin:
            raise ValueError(f"a pinned energy cannot show how far {experiment.name} has come; remove `pin`")
        if experiment.chooses_meshes and self.phonons:
            raise ValueError(f"{experiment.name} does not converge phonons; remove `phonons`")
        return self

    @model_validator(mode="after")
    def _can_have_phonons(self) -> Self:
        if self.phonons and any(self.dft.kshift):
            raise ValueError("linewidths need a mesh that is centred on Γ; remove dft.kshift")
        if self.phonons and self.phonons.spin_orbit and not self.dft.spin_orbit:
            raise ValueError("phonons.spin_orbit needs dft.spin_orbit; set that too, or remove it")
        return self

    @model_validator(mode="after")
    def _can_scatter_excitons(self) -> Self:
        keys, axis = self.exciton_phonons, self.screening.isolated_axis
        asking = {"luminescence": self.luminescence, "exciton_phonons": keys and keys.enabled}
        asking |= {self.experiment.name: self.follows_excitons} if self.experiment else {}
        if (key := next((key for key, is_given in asking.items() if is_given), None)) and not self.scatters_excitons:
            fixes = {
                "add `phonons: {temperature_k: 300}`": not self.phonons,
                "remove `environment`, since only a free layer has them": self.environment,
                "remove exciton_phonons.enabled": keys and not keys.enabled,
                "put `bse` among bse.levels": True,
            }
            fix = next(text for text, holds in fixes.items() if holds)
            raise ValueError(f"`{key}` needs excitons that phonons scatter; {fix}")
        if (
            keys
            and keys.kmesh
            and any((count == 1) != (index == axis) or count == 2 for index, count in enumerate(keys.kmesh))
        ):
            raise ValueError(
                "exciton_phonons.kmesh needs at least 3 points along each periodic axis, and 1 across a layer"
            )
        return self

    @model_validator(mode="after")
    def _can_have_an_environment(self) -> Self:
        if not self.environment:
            return self
        if self.screening.isolated_axis is None:
            raise ValueError(
                "only a layer has an `environment`, and this is a bulk crystal; remove the key or set `pbc`"
            )
        if self.bse and self.bse.momenta:
            raise ValueError(
                "excitons with a momentum are only solved in a free layer; remove bse.momenta or `environment`"
            )
        if (self.experiment or Experiment).chooses_meshes:
            raise ValueError("a convergence is for the free layer; remove `environment`")
        return self

    @model_validator(mode="after")
    def _can_change_w(self) -> Self:
        if self.needs_frame and self.kernel.exchange in ("dense", "none"):
            key = "`environment`" if self.environment else "the carriers' screening"
            raise ValueError(f"{key} needs the compressed exchange; remove kernel.exchange, or start before the kernel")
        if not (carriers := self.propagation.carriers):
            return self
        if carriers.unit != (unit := "cm3" if self.screening.isolated_axis is None else "cm2"):
            raise ValueError(f"this crystal's carriers are counted per {unit}; give electrons_{unit} or holes_{unit}")
        if self.phonons:
            raise ValueError("the phonons would not leave propagation.carriers as they are; remove one of the two")
        if self.bse or not self.propagates:
            raise ValueError(
                "only a propagation has carriers; remove `bse` and any `fields: []`, to get a kick's spectrum"
            )
        return self

    @model_validator(mode="after")
    def _has_momenta_in_its_zone(self) -> Self:
        momenta, axis = self.bse and self.bse.momenta, self.screening.isolated_axis
        if isinstance(momenta, list) and axis is not None and any(each[axis] for each in momenta):
            raise ValueError(f"an exciton cannot move across a layer; set coordinate {axis + 1} of bse.momenta to 0")
        if momenta and (self.experiment or Experiment).chooses_meshes:
            raise ValueError("a convergence changes the mesh that bse.momenta lie on; remove them")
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
        if (coarse != fine or (self.experiment or Experiment).chooses_meshes) and any(self.dft.kshift):
            raise ValueError("a shifted mesh can take no screening from a coarser one; remove dft.kshift")
        return self
