"""The sections that stages and experiments add to a case."""

from collections.abc import Mapping
from functools import cache
from math import prod
from typing import Any, TypeVar

from pydantic import Field, create_model

from ..engine.parameters import limits
from ..engine.parameters.spelling import tidied
from .experiment import experiments, given_experiments
from .settings import Settings
from .stages.table import ENGINE_STAGES

AnySettings = TypeVar("AnySettings", bound=Settings)


def optional_sections() -> dict[str, tuple[Any, str]]:
    """The model and the description of each section that is off until a case has it."""
    of_stages = {
        name: (each.job.parameters_model, each.section) for name, each in ENGINE_STAGES.items() if each.section
    }
    return of_stages | {name: (each.keys, each.description) for name, each in experiments().items()}


@cache
def with_sections(model: type[AnySettings]) -> type[AnySettings]:
    """The model with all `optional_sections`."""
    fields: dict[str, Any] = {
        name: (keys | None, Field(default=None, description=description))
        for name, (keys, description) in optional_sections().items()
    }
    return create_model(model.__name__, __base__=model, __doc__=model.__doc__, **fields)


def in_own_spelling(model: type[Settings], sections: Mapping[str, Any]) -> dict[str, Any]:
    """The sections of a case as it was typed, in the one form that the model takes."""
    sections = tidied(with_sections(model), sections)
    return sections | {each.name: each.tidied(own) for each, own in given_experiments(sections)}


def check_limits(sections: Mapping[str, Any]) -> None:
    """Raise ValueError for sizes that are far beyond any use, before anything is made of them."""
    given = given_experiments(sections)
    for experiment, own in given:
        experiment.check_size(own)
    limits.check_sections(sections, runs=prod(experiment.copies_of_fields(own) for experiment, own in given))
