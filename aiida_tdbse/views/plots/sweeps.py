"""Sweeps. `axes` names the numbers that were swept."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...engine.parameters.fields import STRENGTH_KEYS
from ..tables import Table
from .style import COLORS, PHOTON_AXIS, panels, title

FLUENCE = "fluence_mj_cm2"
MOST_CURVES = 8
_AXES = {FLUENCE: "Fluence (mJ/cm²)", "photon_ev": PHOTON_AXIS}
_NC_AXIS = "Final $N_c$ (%)"


def _main_axis(table: Table, axes: list[str]) -> str:
    """Fluence for any measure of strength, unless another number has many more values."""
    counts = {
        key: len(np.unique(table[key])) * (3 if key in STRENGTH_KEYS and np.ptp(table[key]) else 1) for key in axes
    }
    key = max(counts, key=lambda key: counts[key])
    return FLUENCE if key in STRENGTH_KEYS else key


def _curves(table: Table, axes: list[str], main: str) -> Iterator[tuple[str, list[tuple[str, np.ndarray]]]]:
    """For each level, some of its curves along `main`, as a label and rows."""
    others = [key for key in axes if key != main and not (main == FLUENCE and key in STRENGTH_KEYS)]
    for level in np.unique(table["level"]):
        rows = np.flatnonzero(table["level"] == level)
        groups: dict[str, list[int]] = {}
        for row in rows[np.lexsort([table[key][rows] for key in (main, *others)])]:
            groups.setdefault(", ".join(_label(key, table[key][row]) for key in others), []).append(row)
        yield level, _thinned([(label, np.array(members)) for label, members in groups.items()])


def _thinned(items: Any, most: int = MOST_CURVES - 1) -> list[Any]:
    return [items[index] for index in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def _label(key: str, value: float) -> str:
    units = {"photon_ev": "eV", FLUENCE: "mJ/cm²", "amplitude_v_m": "V/m", "intensity_kw_cm2": "kW/cm²"}
    return f"{value:.3g} {units[key]}" if key in units else f"{key} {value:.3g}"


def sweep(table: Table, axes: list[str]) -> Any:
    """The final N_c against the number that varies most."""
    (panel,), main = panels(1, 4.4), _main_axis(table, axes)
    for style, (level, curves) in zip(("o-", "s--", "^:"), _curves(table, axes, main), strict=False):
        for color, (label, rows) in zip(COLORS, curves, strict=False):
            name = ", ".join(filter(None, (title(level), label)))
            panel.plot(table[main][rows], table["nc_percent"][rows], style, color=color, markersize=4, label=name)
    panel.set(xlabel=_AXES.get(main, main), ylabel=_NC_AXIS, xscale="log" if main == FLUENCE else "linear")
    if (table["nc_percent"] > 0).any():
        panel.set_yscale("log")
    panel.legend(frameon=False, fontsize="small")
    return panel.figure


def sweep_traces(table: Table, axes: list[str], trace_of: Callable[[str], Table]) -> Any:
    """N_c(t) over the fluence so far, with a row for each curve of `sweep`."""
    main = _main_axis(table, axes)
    levels = [(level, _thinned(curves, 3)) for level, curves in _curves(table, axes, main)]
    count = max(len(curves) for _, curves in levels)
    grid = panels(count + 1, 2.3 * (count + 1), len(levels), "row").reshape(count + 1, -1)
    for column, (level, curves) in zip(grid.T, levels, strict=True):
        for panel, (label, rows) in zip(column, curves, strict=False):
            for color, row in zip(COLORS, _thinned(rows), strict=False):
                trace = trace_of(str(table["trace_uuid"][row]))
                style = {"color": color, "linewidth": 1, "label": _label(main, table[main][row])}
                panel.plot(trace["time_fs"], trace["nc_percent"], **style)
                if panel is column[0]:
                    column[-1].plot(trace["time_fs"], trace[FLUENCE], **style)
            panel.set_title(", ".join(filter(None, (title(level), label))), fontsize="medium")
        column[-1].set(xlabel="Time (fs)", xlim=(0, trace["time_fs"][-1]))
    for panel in grid[:, 0]:
        panel.set_ylabel("Fluence so far (mJ/cm²)" if panel is grid[-1, 0] else "$N_c$ (%)")
        if main == FLUENCE:
            panel.set_yscale("log")
            ends = [
                line.get_ydata()[-1] for each in panel.get_shared_y_axes().get_siblings(panel) for line in each.lines
            ]
            panel.set_ylim(bottom=max(min(ends, default=0), 1e-12) / 30, top=3 * max([*ends, 1e-11]))
    grid[0, 0].figure.legend(handles=grid[-1, -1].lines, frameon=False, loc="outside lower center", ncols=4)
    return grid[0, 0].figure


def has_map(table: Table, axes: list[str]) -> bool:
    """Whether just the photon energy and the strength vary."""
    varied = {key for key in axes if np.ptp(table[key])}
    return len(varied) == 2 and "photon_ev" in varied and bool(varied & set(STRENGTH_KEYS))


def sweep_map(table: Table, axes: list[str]) -> Any:
    """The final N_c against the photon energy and the fluence."""
    from matplotlib.colors import LogNorm

    levels, strength = np.unique(table["level"]), next(key for key in axes if key in STRENGTH_KEYS)
    row_of = np.unique(table[strength], return_inverse=True)[1]
    photons, column_of = np.unique(table["photon_ev"], return_inverse=True)
    exponents = np.log10([table[FLUENCE][row_of == row].mean() for row in range(row_of.max() + 1)])
    grid, excited = panels(1, 4, len(levels), True).ravel(), np.maximum(table["nc_percent"], 1e-12)
    norm = LogNorm(max(excited.min(), 1e-6 * excited.max()), 1.001 * excited.max())
    for panel, level in zip(grid, levels, strict=True):
        values, rows = np.full((len(exponents), len(photons)), np.nan), table["level"] == level
        values[row_of[rows], column_of[rows]] = excited[rows]
        cells = panel.pcolormesh(_edges(photons), 10 ** _edges(exponents), values, norm=norm, cmap="magma")
        panel.set(xlabel=PHOTON_AXIS, yscale="log", title=title(level))
        if len(photons) <= MOST_CURVES:
            panel.set_xticks(photons)
    grid[0].set_ylabel(_AXES[FLUENCE])
    grid[0].figure.colorbar(cells, ax=grid, label=_NC_AXIS)
    return grid[0].figure


def _edges(centers: np.ndarray) -> np.ndarray:
    middles = (centers[1:] + centers[:-1]) / 2
    return np.r_[2 * centers[0] - middles[0], middles, 2 * centers[-1] - middles[-1]]
