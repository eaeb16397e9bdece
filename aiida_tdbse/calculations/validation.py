"""The engine's parameter models as validators of AiiDA ports."""

from collections.abc import Callable
from typing import Any

from aiida import orm
from pydantic import TypeAdapter, ValidationError

from ..engine.parameters.base import describe


def validator(model: Any) -> Callable[[orm.Dict | None, Any], str | None]:
    """Accept the `Dict` nodes that `model`, a pydantic model or annotation, accepts."""

    def validate(node: orm.Dict | None, _port: Any) -> str | None:
        try:
            if node is not None:
                TypeAdapter(model).validate_python(node.get_dict())
        except ValidationError as error:
            return describe(error)
        return None

    return validate
