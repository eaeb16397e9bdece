"""A laser field that was sampled into a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ..engine.analysis.fields import unit_vector
from ..engine.parameters.base import Direction, Model
from .tables import parse_table
from .text import read_text

_OTHER_UNITS = r"(?<![a-z])([pnuµm]?s|as|[kmg]v|[cnu]m|å|angstrom|a\.?u)(?![a-z])"


class FieldFile(Model):
    """The keys by which a case names a table of E(t)."""

    file: str = Field(description="Text table of `time_fs`, and `ex_v_m`, `ey_v_m` and `ez_v_m` or just `e_v_m`.")
    direction: Direction | None = Field(default=None, description="Direction of a field that has one column.")


def read_field(path: Path, direction: Direction | None) -> dict[str, Any]:
    """The keys `time_fs` and `field_v_m`. Columns with other titles than ours count by their place."""
    table = parse_table(read_text(path), str(path))
    layouts = (("time_fs", "ex_v_m", "ey_v_m", "ez_v_m"), ("time_fs", "e_v_m"))
    rows = next((found for names in layouts if (found := table.columns(*names)) is not None), None)
    if rows is None:
        rows = table.rows
        if unit := re.search(_OTHER_UNITS, " ".join(table.titles).lower()):
            raise ValueError(f"{path} has a column in '{unit[0]}'; convert the time to fs and the field to V/m")
        if table.titles and not any(re.match("t|zeit", name) for name in table.names[:1]):
            raise ValueError(f"{path} starts with the column '{table.titles[0]}'; put time_fs first")
    if rows.shape[1] not in (2, 4):
        raise ValueError(f"{path} has {rows.shape[1]} columns; give time_fs, and either e_v_m or its three components")
    if (rows.shape[1] == 2) != (direction is not None):
        raise ValueError(f"{path}: a field of one column needs a `direction`, and one of three columns takes none")
    field = rows[:, 1:] if direction is None else np.outer(rows[:, 1], unit_vector(direction))
    return {"time_fs": rows[:, 0].tolist(), "field_v_m": field.tolist()}
