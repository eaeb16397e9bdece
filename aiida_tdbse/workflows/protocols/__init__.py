"""From a protocol and the user's overrides to full settings. Pure: no profile, no nodes."""

import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np
import yaml
from pydantic import TypeAdapter, ValidationError

from ...engine.parameters.base import describe
from ...engine.parameters.fields import GaussianPulse, Kick, LaserField, TabulatedField
from ..settings import Settings

MIN_EMPTY_BANDS = 32


def load_protocol(name: str | None) -> dict[str, Any]:
    content = yaml.safe_load(files(__name__).joinpath("pipeline.yaml").read_text(encoding="utf-8"))
    name = name or content["default_protocol"]
    if name not in content["protocols"]:
        raise ValueError(f"unknown protocol '{name}'; choose one of {', '.join(content['protocols'])}")
    return content["defaults"] | content["protocols"][name]


def merge(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge key by key; everything else is replaced."""
    merged = dict(base)
    for key, value in overrides.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge(merged[key], value) if both else value
    return merged


def resolve(
    protocol: Mapping[str, Any], overrides: Mapping[str, Any], cell: np.ndarray, valence_bands: int
) -> Settings:
    """Fill what `overrides` leaves open, for a cell in Å. Raises ValueError with one line per fault."""
    lengths = 2 * np.pi * np.linalg.norm(np.linalg.inv(cell), axis=0)
    empty_bands = max(math.ceil(protocol["empty_bands_per_a3"] * abs(np.linalg.det(cell))), MIN_EMPTY_BANDS)
    first = max(1, valence_bands + 1 - protocol["window_valence_bands"])
    last = valence_bands + protocol["window_conduction_bands"]
    defaults: dict[str, Any] = {
        "dft": {
            "cutoff_ry": protocol["cutoff_ry"],
            "kmesh": [math.ceil(length / protocol["kpoint_spacing"]) for length in lengths],
        },
        "screening": {"bands": valence_bands + empty_bands, "cutoff_ry": protocol["screening_cutoff_ry"]},
        "kernel": {"bands": [first, last], "hartree_cutoff_ry": protocol["hartree_cutoff_ry"]},
        "propagation": {"duration_fs": _duration(overrides.get("fields"), protocol["free_fs"])},
    }
    try:
        given = Settings.model_validate(merge(defaults, overrides))
        # The protocol's bands give way to the user's.
        defaults["screening"]["bands"] = max(given.screening.bands, given.kernel.bands[1])
        defaults["kernel"]["bands"] = [first, max(valence_bands + 1, min(last, given.screening.bands))]
        return Settings.model_validate(merge(defaults, overrides))
    except ValidationError as error:
        raise ValueError(describe(error)) from None


def _duration(fields: Any, free_fs: float) -> float:
    """Long enough for every field to end."""

    def end(field: LaserField) -> float:
        if isinstance(field, GaussianPulse):
            return field.center_fs + 4 * field.sigma_fs
        if isinstance(field, TabulatedField):
            return field.time_fs[-1]
        return free_fs + (field.time_fs if isinstance(field, Kick) else field.ramp_fs)

    try:
        return max(map(end, TypeAdapter(list[LaserField]).validate_python(fields)), default=free_fs)
    except ValidationError:  # No fields, or faults that Settings reports with their place.
        return free_fs
