"""The physical parameters of each stage. A protocol fills those without a default."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .base import BandWindow, Count, Direction, Level, Model, NonNegative, Number, Positive, Vector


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


class PropagationParameters(Model):
    """The levels of theory, the time axis and the damping that all runs of one job share."""

    levels: list[Level] = Field(default=["bse"], min_length=1, description="Any of `ip`, `hartree` and `bse`.")
    duration_fs: Positive = Field(description="Length of the run.")
    step_as: Positive | None = Field(default=None, description="Time step, at most 100; without it, the engine's.")
    dephasing_fs: Positive | None = Field(default=None, description="Decay time of coherences.")
    lifetime_fs: Positive | None = Field(default=None, description="Decay time of populations.")
    same_side_dephasing_fs: Positive | None = Field(
        default=None, description="`dephasing_fs` of coherences between two valence or two conduction bands."
    )
    band_dephasing_fs: dict[Count, Positive] = Field(
        default={}, description="`dephasing_fs` of single bands; a coherence decays at the mean rate of its two."
    )
    band_lifetime_fs: dict[Count, Positive] = Field(default={}, description="`lifetime_fs` of single bands.")
    intraband: bool = Field(default=False, description="Add the term E·i∇_k, which harmonics need.")
    occupations_at_fs: list[NonNegative] = Field(default=[], description="Times at which to keep all occupations.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.levels)) != len(self.levels):
            raise ValueError("levels names a level twice")
        if self.step_as is not None and self.step_as > 100:
            raise ValueError("step_as must be at most 100; leave it out to let the engine choose")
        if any(time > self.duration_fs for time in self.occupations_at_fs):
            raise ValueError("occupations_at_fs has a time after duration_fs")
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


class SpectrumParameters(Model):
    """The line width and the energy range with which a trace or a list of excitons becomes ε(ω)."""

    broadening_ev: Positive = Field(default=0.1, description="Half width η of each line.")
    max_ev: Positive = Field(default=12.0, description="End of the spectrum.")
