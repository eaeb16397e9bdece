"""A laser field that was sampled into a file."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from ..engine.analysis.fields import unit_vector
from ..engine.parameters.base import Direction, Model
from ..engine.parameters.limits import EARLIEST_END_FS
from .column_units import FIELD, TIME, Unit, atomic_unit, unit_of, units_in
from .tables import Table, is_counter, parse_table
from .text import read_text

_END = r"(?![^\W\d_])"
_TIME = rf"(?i)(t|tau|τ|(time|zeit|temps|tiempo|tempo|delay)\w*|.*[ _](time|delay)|t[afpn]s){_END}"
_INDEX = rf"(?i)$|(i|n|nr?|no|num(ber)?|id|idx|index|row|step|sample|point|unnamed){_END}|#"
_FIELD = rf"(?i)(e[xyz]?|e[xyz]?[kmg]?v\w+|.*(field|feld)\w*){_END}"
_COMPONENT = rf"(?i)(?:e|(?:e|electric)?[ _-]*field)?[ _({{\[$]*([xyz]){_END}"
_NO_FIELD = {
    "an intensity or an envelope": rf"(?i).*(intens|power|irradian|fluence|envelope|counts|w ?[/_] ?c?m|\|e)|i{_END}"
    r"|e(\(t\))? ?(\^|\*\*)?[2²](?!\w)(?<!e2)",
    "a vector potential": rf"(?i).*(potential|vec\w*[ _]?pot)|d?a[xyz]?{_END}(?!\.u)",
    "a magnetic field": rf"(?i).*magnetic|[bh][xyz]?{_END}",
    "a spectrum": r"(?i).*(wavelength|frequen|spectr)",
    "a phase": r"(?i)phase",
}


class FieldFile(Model):
    """The keys by which a case names a table of E(t)."""

    file: str = Field(description="Text table of the time, and of the field or its three components.")
    direction: Direction | None = Field(default=None, description="Direction of a field that has one column.")


def read_field(
    path: Path, direction: Direction | None, is_rescaled: bool = False, notes: list[str] | None = None
) -> dict[str, Any]:
    """The keys `time_fs` and `field_v_m`, converted from the units that the file names.

    The unit of a field that `is_rescaled` to a strength does not matter. `notes` learns what was converted.
    """
    table = parse_table(read_text(path), str(path))
    time, fields = _columns(table, path)
    _refuse_other_quantities(table, time, fields, path)
    if len(fields) == 1 and direction is None:
        raise ValueError(f"{path}: a field of one column needs a `direction`, such as [1, 0, 0]")
    if len(fields) == 3 and direction is not None:
        raise ValueError(f"{path}: a field of one column needs a `direction`, and one of three columns takes none")

    time_unit = _unit(table, time, TIME, path)
    if time_unit.factor is None:
        raise ValueError(
            f"{path}: the times are in '{time_unit.text}', which is no known unit of time; give them in fs"
        )
    units = _field_units(table, fields, time_unit, is_rescaled, path)
    for quantity, unit, target in dict.fromkeys([("times", time_unit, TIME), *(("fields", u, FIELD) for u in units)]):
        if notes is not None and not np.isclose(unit.factor or 1, 1):
            notes.append(f"{path.name}: the {quantity} are in {unit.text}, not in {target}, and were converted.")

    time_fs = np.array([float(f"{value:.14g}") for value in table.rows[:, time] * time_unit.factor])
    field = np.stack(
        [
            np.zeros(len(time_fs)) if column is None else table.rows[:, column] * (unit.factor or 1)
            for column, unit in zip(fields, units, strict=True)
        ],
        axis=1,
    )
    if (np.diff(time_fs) < 0).all():
        time_fs = time_fs[::-1]
        field = field[::-1]
    _check_times(time_fs, path)
    field = field if direction is None else field * unit_vector(direction)
    return {"time_fs": time_fs.tolist(), "field_v_m": field.tolist()}


def _columns(table: Table, path: Path) -> tuple[int, list[int | None]]:
    """That of the time, and that of the field or of each component. Titles decide where they can, else places."""
    rows = table.rows
    titles = table.titles or [""] * table.rows.shape[1]
    left = list(range(len(titles)))
    is_numbered = len(left) > 2 and is_counter(rows[:, 0]) and re.match(_INDEX, titles[0])
    if is_numbered and (titles[0] or any(titles) or (np.diff(rows[:, 1]) > 0).all()):
        left = left[1:]
    times = [column for column in left if re.match(_TIME, titles[column])]
    if not times and re.match(rf"{_FIELD}|.*(wavelength|freq|energy|position|stage)", titles[left[0]]):
        raise ValueError(f"{path} starts with the column '{titles[left[0]]}', and has none titled time; add the times")
    if not times and titles[left[0]] and re.match(_INDEX, titles[left[0]]):
        raise ValueError(f"{path} numbers its rows in '{titles[left[0]]}', but has no times; add a column time_fs")
    time = (times or left)[0]
    left = [column for column in left if column != time and (column not in times or len(times) == len(left))]
    left = [column for column in left if not (titles[column] and is_counter(rows[:, column]) and len(left) > 1)]

    named = [(match[1].lower(), column) for column in left if (match := re.match(_COMPONENT, titles[column]))]
    if len(named) == len(dict(named)) > 1:
        return time, [dict(named).get(axis) for axis in "xyz"]
    fields = [column for column in left if re.match(_FIELD, titles[column]) and not _other_quantity(titles[column])]
    if len(fields) == 1:
        return time, [fields[0]]
    if len(left) not in (1, 3):
        raise ValueError(
            f"{path} has {len(titles)} columns; give the time, and either the field or its three components, "
            "or title them time_fs, ex_v_m, ey_v_m and ez_v_m"
        )
    return time, list(left)


def _other_quantity(title: str) -> str | None:
    return next((quantity for quantity, pattern in _NO_FIELD.items() if re.match(pattern, title)), None)


def _refuse_other_quantities(table: Table, time: int, fields: list[int | None], path: Path) -> None:
    fix = "give the electric field E(t) itself, with its oscillations"
    titles = [table.titles[column] for column in fields if column is not None] if table.titles else []
    for title in titles:
        if quantity := _other_quantity(title):
            is_potential = "potential" in quantity
            raise ValueError(
                f"{path}: the column '{title}' is {quantity}; {'give E = −dA/dt' if is_potential else fix}"
            )
    if titles and all(re.match(_FIELD, title) or re.match(_COMPONENT, title) for title in titles):
        return
    # Yambo's field files start with the number of rows and the step.
    has_count = any(re.fullmatch(rf"\s*{len(table.rows)}\s+[-+.\deE]+\s*", line) for line in table.remarks)
    says_so = any(re.search(r"(?i)vector[ _]?potential", line) for line in table.remarks)
    if says_so or (len(fields) == 3 and (has_count or _are_derivatives(table.rows[:, time], table.rows[:, fields]))):  # type: ignore[index]
        raise ValueError(
            f"{path} looks like a vector potential A(t), as Yambo lists it with its two derivatives; give E = −dA/dt "
            "in V/m. If the columns are the electric field, title them time_fs, ex_v_m, ey_v_m and ez_v_m"
        )


def _are_derivatives(times: np.ndarray, columns_tc: np.ndarray) -> bool:
    """Whether each column is proportional to the slope of the one before."""
    if len(times) < 8 or not np.diff(times).all() or not columns_tc.any(axis=0).all():
        return False
    columns_tc = columns_tc / abs(columns_tc).max(axis=0)
    slopes_tc = np.diff(columns_tc[:, :2], axis=0) / np.diff(times)[:, None]
    middles_tc = columns_tc[1:, 1:] + columns_tc[:-1, 1:]
    lengths = np.linalg.norm(slopes_tc, axis=0) * np.linalg.norm(middles_tc, axis=0)
    return bool((abs((slopes_tc * middles_tc).sum(axis=0)) > 0.999 * lengths).all())


def _unit(table: Table, column: int, target: str, path: Path) -> Unit:
    """From the title. A unit in another line of the header may mean a column or something else, so it is not used."""
    if table.titles and (unit := unit_of(table.titles[column], target)):
        return unit
    for remark in table.remarks:
        for unit in units_in(remark, target):
            if not np.isclose(unit.factor or 0, 1):
                if target == FIELD:
                    return Unit(f"{unit.text}, as its header says", None)
                raise ValueError(
                    f"{path}: its header names the unit '{unit.text}', but not in a column's title; "
                    "give each column a title with its unit, as in `time (ps), E (kV/cm)`"
                )
    return Unit(target, 1.0)


def _field_units(table: Table, fields: list[int | None], time_unit: Unit, is_rescaled: bool, path: Path) -> list[Unit]:
    present = [column for column in fields if column is not None]
    titled = {column: unit_of(table.titles[column], FIELD) if table.titles else None for column in present}
    stated = list(dict.fromkeys(filter(None, titled.values())))
    # In `Ex Ey Ez (V/nm)`, one unit serves all three.
    shared = stated[0] if len(stated) == 1 else _unit(table, present[0], FIELD, path)
    units = [titled.get(column) or shared for column in fields]  # type: ignore[arg-type]
    if len(stated) > 1 and not (all(titled.values()) and all(unit.factor for unit in units)):
        raise ValueError(f"{path}: the components are in '{stated[0].text}' and '{stated[1].text}'; give all in V/m")
    if shared.factor or is_rescaled:
        return units
    if shared.is_au and time_unit.factor == atomic_unit(TIME).factor:
        return [atomic_unit(FIELD)] * len(units)
    doubt = "may be atomic or arbitrary units" if shared.is_au else "cannot be converted to V/m with certainty"
    raise ValueError(
        f"{path}: the field is in '{shared.text}', which {doubt}; give the field a strength such as amplitude_v_m or "
        "fluence_mj_cm2, or a title such as `E (MV/cm)` or `E (atomic units)`"
    )


def _check_times(time_fs: np.ndarray, path: Path) -> None:
    if len(time_fs) < 4:
        raise ValueError(f"{path} has {len(time_fs)} rows of numbers; a field needs at least 4")
    if len(wrong := np.flatnonzero(np.diff(time_fs) <= 0)):
        earlier, later = time_fs[wrong[0] : wrong[0] + 2]
        raise ValueError(
            f"{path}: the times must increase, but {later:g} fs follows {earlier:g} fs in row {wrong[0] + 2} of the "
            "numbers; sort the rows, remove repeated ones, or write the times with more digits"
        )
    if (span := time_fs[-1] - time_fs[0]) <= EARLIEST_END_FS:
        raise ValueError(
            f"{path} spans {span:.3g}, so its times are not in fs; name their unit in the title, as in `time (s)`"
        )
    if time_fs[-1] <= EARLIEST_END_FS:
        raise ValueError(
            f"{path} ends at {time_fs[-1]:g} fs, and the run starts at 0; add {-time_fs[0]:g} fs to its times"
        )
