"""The engine's parameter models as validators of AiiDA ports."""

from collections.abc import Callable
from typing import Any

from aiida import orm
from pydantic import TypeAdapter, ValidationError

from ..engine.parameters.base import describe


def validator(model: Any) -> Callable[[orm.Dict | orm.List | None, Any], str | None]:
    """Accept the nodes that `model`, a pydantic model or annotation, accepts."""

    def validate(node: orm.Dict | orm.List | None, _port: Any) -> str | None:
        try:
            if node is not None:
                TypeAdapter(model).validate_python(node.get_list() if isinstance(node, orm.List) else node.get_dict())
        except ValidationError as error:
            return describe(error)
        return None

    return validate
