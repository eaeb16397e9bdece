"""Experiments that are made of several runs, or read from one in a way of their own."""

from itertools import product
from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from .base import Count, Direction, Model, Number, Positive, describe
from .fields import STRENGTH_KEYS, GaussianPulse, LaserField

MOST_POINTS = 10_000
MOST_DELAYS = 100
FIELD: TypeAdapter[LaserField] = TypeAdapter(LaserField)


class Range(Model):
    """Values from `start` to `stop`, both included, which a case may give in place of a list."""

    start: Number = Field(description="First value.")
    stop: Number = Field(description="Last value.")
    count: Annotated[Count, Field(ge=2, le=MOST_POINTS)] = Field(description="Number of values.")
    log: bool = Field(default=False, description="Equal ratios instead of equal steps.")

    def values(self) -> list[float]:
        """The values in order, rounded to 12 digits."""
        if self.log and self.start * self.stop <= 0:
            raise ValueError("a range with log: true cannot reach zero")
        shares = [index / (self.count - 1) for index in range(self.count)]
        start, stop = self.start, self.stop
        # Rounded, so that a longer range meets the same values again.
        return [
            float(f"{start * (stop / start) ** s if self.log else start + (stop - start) * s:.12g}") for s in shares
        ]


def listed(value: Any) -> Any:
    """A list of values from a range's keys, from a list or from a single value."""
    if isinstance(value, dict):
        return Range.model_validate(value).values()
    return value if isinstance(value, list | tuple) else [value]


Values = Annotated[list[Number], Field(min_length=1), BeforeValidator(listed)]
Sweep = Annotated[dict[str, Values], Field(min_length=1)]


def changed(field: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A new measure of strength replaces the field's own."""
    dropped = STRENGTH_KEYS if set(changes) & set(STRENGTH_KEYS) else ()
    return {key: value for key, value in field.items() if key not in dropped} | changes


def sweep_runs(fields: list[dict[str, Any]], sweep: dict[str, list[float]]) -> dict[str, list[dict[str, Any]]]:
    """The product of the lists, on the first field. Raises ValueError for a point that is no field."""
    if (count := prod(map(len, sweep.values()))) > MOST_POINTS:
        raise ValueError(f"the sweep has {count} points, and the limit is {MOST_POINTS}; split it")
    # The order of a stored mapping is the database's, so the axes get one of their own: strength runs fastest.
    keys, runs = sorted(sweep, key=lambda key: (key in STRENGTH_KEYS, key)), {}
    for index, values in enumerate(product(*(dict.fromkeys(sweep[key]) for key in keys)), start=1):
        point = dict(zip(keys, values, strict=True))
        runs[f"p{index}"] = [changed(fields[0], point), *fields[1:]]
        try:
            FIELD.validate_python(runs[f"p{index}"][0])
        except ValidationError as error:
            raise ValueError(f"the sweep's point {point} is no valid field: {describe(error)}") from None
    return runs


class HarmonicsParameters(Model):
    """The waves from which the second- and third-order susceptibilities are measured."""

    photon_ev: Values = Field(description="Photon energies of the wave.")
    directions: list[Direction] = Field(default=[(1, 0, 0)], min_length=1, description="Its directions, one by one.")
    second_photon_ev: Positive | None = Field(
        default=None, description="A second wave, for sum and difference frequencies instead of harmonics."
    )
    second_direction: Direction | None = Field(default=None, description="Without it, that of the first wave.")
    amplitude_v_m: Positive = Field(default=3e8, description="Strongest amplitude to try.")
    tolerance: Positive = Field(default=0.02, description="Relative change with the amplitude that is accepted.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if min(self.photon_ev) <= 0:
            raise ValueError("photon_ev must be positive")
        if self.second_direction and not self.second_photon_ev:
            raise ValueError("second_direction needs second_photon_ev")
        return self


class HighHarmonicsParameters(Model):
    """How the current of a strongly driven run becomes an emission spectrum."""

    max_order: Count = Field(default=15, description="End of the spectrum, in photons of the first field.")
    window: Literal["hann", "blackman"] = Field(default="blackman", description="Weight on j(t) over the whole run.")


class PumpProbeParameters(Model):
    """When, and along which direction, a weak kick probes the pumped crystal."""

    delays_fs: Values = Field(description="Times of the probe after the first field's centre; rounded to 0.1 fs.")
    direction: Direction = Field(default=(1, 0, 0), description="Direction of the probe, which is a weak kick.")
    ellipticity: Number = Field(default=0.0, description="Of the probe, as of a field: ±1 is circular.")
    minor_direction: Direction | None = Field(
        default=None, description="Its minor axis, at right angles to `direction`."
    )
    substrate_index: Annotated[Number, Field(ge=1)] = Field(
        default=1.0, description="Refractive index of what lies behind a layer or a film."
    )
    thickness_nm: Positive | None = Field(
        default=None, description="Makes a bulk crystal a film; without it, the crystal fills a half-space."
    )

    @model_validator(mode="after")
    def _is_an_ellipse(self) -> Self:
        shape = self.model_dump(include={"direction", "ellipticity", "minor_direction"})
        try:
            GaussianPulse(**shape, photon_ev=1, amplitude_v_m=1, sigma_fs=1, center_fs=0)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        return self


class PhotoemissionParameters(Model):
    """When, and for how long, a probe takes electrons out of the pumped crystal."""

    delays_fs: Annotated[Values, Field(max_length=MOST_DELAYS)] = Field(
        description="Centres of the probe after the first field's centre; 100 at most."
    )
    probe_sigma_fs: Annotated[Number, Field(ge=0.5, le=200)] = Field(
        description="Width σ of the probe's field envelope, from 0.5 to 200."
    )
