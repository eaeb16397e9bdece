"""The laser fields. `analysis.fields` evaluates them."""

import math
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .. import units
from .base import Direction, Model, NonNegative, Number, Positive

STRENGTH_KEYS = ("amplitude_v_m", "intensity_kw_cm2", "fluence_mj_cm2")
PHOTON_EV_NM = 2 * math.pi * units.HBAR_EV_FS * units.LIGHT_SPEED_M_S * 1e-6
# The intensity exp(−t²/σ²) falls to a half at t = σ √ln 2.
FWHM_PER_SIGMA = 2 * math.sqrt(math.log(2))
# The keys in which lasers are quoted → the key that each stands for, and its value.
QUOTED_KEYS: dict[str, tuple[str, Callable[[float], float]]] = {
    "wavelength_nm": ("photon_ev", lambda nm: PHOTON_EV_NM / nm),
    "second_wavelength_nm": ("second_photon_ev", lambda nm: PHOTON_EV_NM / nm),
    "fwhm_fs": ("sigma_fs", lambda fs: fs / FWHM_PER_SIGMA),
    "intensity_w_cm2": ("intensity_kw_cm2", lambda watts: watts / 1000),
}


def in_own_keys(
    data: Mapping[str, Any], known: Container[str] | None = None, listed: Callable[[Any], Any] = lambda value: value
) -> dict[str, Any]:
    """`data` with each of `QUOTED_KEYS` turned into the key that it stands for, if that is `known`.

    A value is a number or a list of numbers, or a range that `listed` makes a list of.
    """
    converted = {}
    for key, value in data.items():
        if key in QUOTED_KEYS and (known is None or QUOTED_KEYS[key][0] in known):
            own, convert = QUOTED_KEYS[key]
            if value is None:
                continue
            if data.get(own) is not None:
                raise ValueError(f"{key} stands for {own}; give only one of the two")
            values = listed(value) if isinstance(value, Mapping) else value
            is_list = isinstance(values, list | tuple)
            numbers = [float(f"{convert(_positive(key, each)):.12g}") for each in (values if is_list else [values])]
            converted[own] = numbers if is_list else numbers[0]
        else:
            converted.setdefault(key, value)
    return converted


def _positive(key: str, value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and 0 < float(value) < math.inf:
            return float(value)
    raise ValueError(f"{key} must be a number above 0, without its unit and with a point for decimals (got {value!r})")


class Kick(Model):
    """E(t) = strength δ(t − time)."""

    kind: Literal["kick"] = "kick"
    direction: Direction = Field(description="Cartesian direction of the field.")
    strength_v_fs_m: Positive = Field(default=1e6, description="Time integral of the field.")
    time_fs: NonNegative = Field(default=0.0, description="When the kick comes; a multiple of 0.1 fs.")

    @model_validator(mode="after")
    def _on_the_time_grid(self) -> Self:
        if abs(self.time_fs * 10 - round(self.time_fs * 10)) > 1e-6:
            raise ValueError(f"a kick's time_fs must be a multiple of 0.1 fs, got {self.time_fs}")
        return self


class Wave(Model):
    """What fields with a carrier share."""

    direction: Direction = Field(description="Cartesian direction of the field; the major axis if it is elliptical.")
    photon_ev: Positive = Field(description="Photon energy of the carrier.")
    amplitude_v_m: Positive | None = Field(default=None, description="Peak field E₀.")
    intensity_kw_cm2: Positive | None = Field(default=None, description="Peak intensity ½ε₀cE₀².")
    fluence_mj_cm2: Positive | None = Field(default=None, description="Fluence ε₀c∫E²dt.")
    phase_deg: Number = Field(default=0.0, description="Carrier phase; 0 is a sine.")
    ellipticity: Number = Field(
        default=0.0, description="Minor over major axis: 0 is linear, ±1 circular; positive turns major into minor."
    )
    minor_direction: Direction | None = Field(default=None, description="Minor axis, at right angles to `direction`.")

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        given = [key for key in STRENGTH_KEYS if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(STRENGTH_KEYS)}; got {' and '.join(given) or 'none'}")
        return self

    @model_validator(mode="after")
    def _is_an_ellipse(self) -> Self:
        if abs(self.ellipticity) > 1:
            raise ValueError("ellipticity must lie between -1 and 1; swap direction and minor_direction instead")
        if self.minor_direction is None:
            if self.ellipticity:
                raise ValueError("an elliptical or circular field needs minor_direction, such as [0, 1, 0]")
            return self
        overlap = sum(a * b for a, b in zip(self.direction, self.minor_direction, strict=True))
        if abs(overlap) > 1e-3 * math.hypot(*self.direction) * math.hypot(*self.minor_direction):
            raise ValueError("minor_direction must be at right angles to direction")
        return self


class GaussianPulse(Wave):
    """E₀ sin(ω(t−t₀) + ½b(t−t₀)² + φ) exp(−(t−t₀)²/2σ²)."""

    kind: Literal["gaussian"] = "gaussian"
    sigma_fs: Positive = Field(description="Width σ of the field's envelope.")
    center_fs: NonNegative = Field(description="Centre t₀ of the envelope.")
    chirp_ev_fs: Number = Field(default=0.0, description="Rise ħb of the photon energy per fs.")


class ContinuousWave(Wave):
    """E₀ sin(ωt + φ), switched on smoothly. Its fluence is counted to the end of the run."""

    kind: Literal["cw"] = "cw"
    ramp_fs: Positive = Field(default=5.0, description="Duration of the sin² switch-on.")


class TabulatedField(Model):
    """A cubic spline through samples, and zero outside them. A strength, if given, rescales the samples."""

    kind: Literal["table"] = "table"
    time_fs: list[Number] = Field(min_length=4, description="Increasing times.")
    field_v_m: list[tuple[Number, Number, Number]] = Field(description="Cartesian field at each time.")
    amplitude_v_m: Positive | None = Field(default=None, description="Rescale to this peak field.")
    intensity_kw_cm2: Positive | None = Field(default=None, description="Rescale to this peak intensity.")
    fluence_mj_cm2: Positive | None = Field(default=None, description="Rescale to this fluence.")

    @model_validator(mode="after")
    def _is_a_field(self) -> Self:
        if len(self.time_fs) != len(self.field_v_m):
            raise ValueError(f"the table has {len(self.time_fs)} times but {len(self.field_v_m)} field values")
        for earlier, later in zip(self.time_fs, self.time_fs[1:], strict=False):
            if later <= earlier:
                raise ValueError(f"the table's times must increase, but {later} fs follows {earlier} fs")
        if not any(any(row) for row in self.field_v_m):
            raise ValueError("the table's field is zero at all times")
        if sum(getattr(self, key) is not None for key in STRENGTH_KEYS) > 1:
            raise ValueError(f"give at most one of {', '.join(STRENGTH_KEYS)}")
        return self


LaserField = Annotated[Kick | GaussianPulse | ContinuousWave | TabulatedField, Field(discriminator="kind")]
