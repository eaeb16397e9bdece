"""A run is a list of fields that add up. Fields travel as plain data, as the graph stores them."""

from typing import Any

from pydantic import TypeAdapter

from ..engine.parameters.base import Model
from ..engine.parameters.fields import STRENGTH_KEYS, LaserField

Fields = list[dict[str, Any]]
Runs = dict[str, Fields]  # by label

FIELD: TypeAdapter[LaserField] = TypeAdapter(LaserField)


def dump(model: Model, *without: str) -> dict[str, Any]:
    """A model as plain data, without the named keys and those that are not set."""
    return model.model_dump(mode="json", exclude_none=True, exclude=set(without))


def parsed(fields: Fields) -> list[LaserField]:
    """Fields as models."""
    return [FIELD.validate_python(field) for field in fields]


def changed(field: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The field with other values. A new measure of strength replaces its own."""
    dropped = STRENGTH_KEYS if set(changes) & set(STRENGTH_KEYS) else ()
    return {key: value for key, value in field.items() if key not in dropped} | changes


def pump_center_fs(field: dict[str, Any]) -> float:
    """Delays count from the centre of a Gaussian pulse, and for other fields from the start of the run."""
    return field.get("center_fs", 0.0)


def in_brief(fields: Fields) -> list[dict[str, Any]]:
    """The fields for a reader, who needs only the span and the size of a table."""
    shown = [dict(field) for field in fields]
    for field in shown:
        if field["kind"] == "table":
            times_fs = field["time_fs"]
            field |= {"time_fs": [times_fs[0], times_fs[-1]], "field_v_m": f"{len(times_fs)} samples"}
    return shown
