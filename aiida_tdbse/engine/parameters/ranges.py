"""Lists of numbers, which a case may also give as a range or as a single value."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from .base import Count, Model, Number
from .limits import POINTS


class Range(Model):
    """Values from `start` to `stop`, both included, which a case may give in place of a list."""

    start: Number = Field(description="First value.")
    stop: Number = Field(description="Last value.")
    count: Annotated[Count, Field(ge=2, le=POINTS)] = Field(description="Number of values.")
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
