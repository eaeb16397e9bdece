"""Result nodes as columns, and columns as CSV."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm

Table = dict[str, np.ndarray]


def content_of(node: orm.Node) -> str | None:
    """What kind of result a data node is."""
    if isinstance(node, orm.BandsData) and "ks_ev" in node.get_arraynames():
        return "quasiparticles"
    return node.base.attributes.get("content", None) if isinstance(node, orm.ArrayData) else None


def table_of(node: Any) -> Table:
    special = {"quasiparticles": _quasiparticles, "trace": _trace, "excitons": _excitons}
    if read := special.get(content_of(node) or ""):
        return read(node)
    return {name: node.get_array(name) for name in node.base.attributes.get("columns")}


def _quasiparticles(table: orm.BandsData) -> Table:
    numbers = table.get_array("band_numbers")
    kpoints = np.repeat(table.get_array("kpoints"), len(numbers), axis=0)
    return {
        **{f"k{axis + 1}": kpoints[:, axis].round(8) for axis in range(3)},
        "band": np.resize(numbers, len(kpoints)),
        "ks_ev": table.get_array("ks_ev").ravel().round(6),
        "qp_ev": table.get_array("bands").ravel().round(6),
    }


def _trace(trace: orm.ArrayData) -> Table:
    def components(symbol: str, name: str, unit: str) -> Table:
        return {f"{symbol}{axis}_{unit}": v for axis, v in zip("xyz", trace.get_array(f"{name}_{unit}").T, strict=True)}

    table = {
        "time_fs": trace.get_array("time_fs"),
        **components("p", "polarization", "c_m2"),
        "nc_percent": trace.get_array("nc_percent"),
        **components("e", "field", "v_m"),
        **components("j", "current", "a_m2"),
        **{name: trace.get_array(name) for name in ("fluence_mj_cm2", "absorbed_ev", "energy_ev")},
    }
    if height_a := trace.base.attributes.get("layer_height_a", None):
        table |= {f"p{axis}_c_m": 1e-10 * height_a * table[f"p{axis}_c_m2"] for axis in "xyz"}
    return table


def occupations_of(trace: orm.ArrayData) -> Table:
    values = trace.get_array("occupations")
    time, point, band = np.indices(values.shape).reshape(3, -1)
    return {
        "time_fs": trace.get_array("occupation_time_fs")[time],
        **{f"k{axis + 1}": trace.get_array("occupation_kpoints")[point, axis].round(8) for axis in range(3)},
        "band": trace.get_array("occupation_bands")[band],
        "occupation": values.ravel(),
    }


def _excitons(node: orm.ArrayData) -> Table:
    table = {"energy_ev": node.get_array("energies_ev"), "binding_ev": node.get_array("binding_energies_ev")}
    table |= {f"strength_{axis}": v for axis, v in zip("xyz", node.get_array("oscillator_strengths").T, strict=True)}
    return table | ({"degeneracy": node.get_array("degeneracies")} if "degeneracies" in node.get_arraynames() else {})


def write_csv(path: Path, table: dict[str, Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*(map(_cell, np.asarray(column, dtype=object)) for column in table.values()), strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run these as formulas.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return "" if value is None or value != value else f"{value + 0.0:.9g}"
