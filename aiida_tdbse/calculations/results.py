"""Results that are tables: `ArrayData` with one array per column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm

# Revision 1 of the stage exciton_phonons called a level bright with this share of the largest strength in its table.
_BRIGHT_SHARE = 0.05
_UNITS = {
    "_ev": "eV",
    "_mev": "meV",
    "temperature_k": "K",
    "_fs": "fs",
    "_ps": "ps",
    "excitons_cm2": "1/cm^2",
    "excitons_cm3": "1/cm^3",
    "_a": "angstrom",
    "_per_cm": "1/cm",
    "_v_m": "V/m",
    "_kw_cm2": "kW/cm^2",
    "_mj_cm2": "mJ/cm^2",
    "_percent": "%",
    "_c2_m4": "C^2/m^4",
    "_c2_m2": "C^2/m^2",
}


def table_node(content: str, columns: Mapping[str, Any], **attributes: Any) -> orm.ArrayData:
    """A table whose units follow from the ends of its columns' names. `content` says what kind of result it is."""
    node = orm.ArrayData({name: np.asarray(values) for name, values in columns.items()})
    units = {name: next((unit for end, unit in _UNITS.items() if name.endswith(end)), "1") for name in columns}
    node.base.attributes.set_many({"content": content, "columns": list(columns), "units": units, **attributes})
    return node


def rows_node(content: str, rows: list[dict[str, Any]], **attributes: Any) -> orm.ArrayData:
    """As `table_node`, from one mapping for each row."""
    return table_node(content, {name: [row[name] for row in rows] for name in rows[0]}, **attributes)


def bright_rows(exciton_widths: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which rows of that table belong to a bright level. The earliest such tables have only the strengths."""
    if "bright" in exciton_widths:
        return exciton_widths["bright"] == 1
    return exciton_widths["strength"] > _BRIGHT_SHARE * exciton_widths["strength"].max()


def response(trace: orm.ArrayData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """t, P(t) and j(t)."""
    return trace.get_array("time_fs"), trace.get_array("polarization_c_m2"), trace.get_array("current_a_m2")


def layer_height_a(node: orm.ArrayData) -> float | None:
    """The height of the cell of a result's isolated layer; None for bulk."""
    return node.base.attributes.get("layer_height_a", None)
