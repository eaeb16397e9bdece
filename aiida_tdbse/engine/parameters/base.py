"""The base of all parameter models, and their shared types."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .messages import explain, unknown_key


class Model(BaseModel):
    """Immutable parameters that refuse unknown keys."""

    # Deferred, because building every schema would be a visible part of a short stage.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown_key(key, cls.model_fields))
        return data


def describe(error: ValidationError) -> str:
    """One line per fault: where it is, and what is wrong."""
    return "\n".join(dict.fromkeys(map(explain, error.errors())))


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return value


def _nonzero(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(vector):
        raise ValueError("a direction cannot be zero; give a Cartesian vector such as [1, 0, 0]")
    return vector


def _ordered(window: tuple[int, int]) -> tuple[int, int]:
    if window[0] >= window[1]:
        raise ValueError(f"{list(window)} is not a band window; give [first, last], counting from 1")
    return window


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(gt=0), BeforeValidator(_not_boolean)]
Vector = tuple[Number, Number, Number]
Direction = Annotated[Vector, AfterValidator(_nonzero)]
BandWindow = Annotated[tuple[Count, Count], AfterValidator(_ordered)]
Level = Literal["ip", "hartree", "bse"]
