"""Harmonics, pump-probe and convergence."""

from itertools import cycle
from typing import Any

import numpy as np

from ..tables import Table
from .style import BLUE, COLORS, LEVEL_COLORS, PHOTON_AXIS, RED, panels, title


def susceptibilities(table: Table) -> Any:
    """|χ| of each process against the photon energy."""
    processes = sorted(set(table["process"]), key=lambda name: (name == "rectification", name))
    axes, directions = panels(len(processes), 2.5 * len(processes)), np.c_[table["dx"], table["dy"], table["dz"]]
    for panel, process in zip(axes, processes, strict=True):
        own, colors = table["process"] == process, cycle(COLORS)
        moduli = {axis: np.hypot(table[f"chi_{axis}_re"], table[f"chi_{axis}_im"]) for axis in "xyz"}
        largest = max(values[own].max() for values in moduli.values())
        for level in np.unique(table["level"]):
            for direction in np.unique(directions, axis=0):
                rows = own & (table["level"] == level) & (directions == direction).all(axis=1)
                along = ", ".join(f"{part + 0:.2g}" for part in direction)
                for axis, values in moduli.items():
                    if rows.any() and values[rows].max() >= 0.01 * largest:
                        style = {
                            "color": next(colors),
                            "markersize": 3,
                            "label": f"{title(level)}, $P_{axis}$ for E ∥ ({along})",
                        }
                        panel.plot(table["photon_ev"][rows], values[rows], "o-", **style)
        unit = str(table["unit"][own][0]).replace("^2", "²").replace("^3", "³")
        panel.set(ylabel=f"|χ| ({unit})", title=process.replace("_", " ").capitalize())
        panel.set_ylim(bottom=0)
        panel.legend(frameon=False, fontsize="small")
    axes[-1].set_xlabel(PHOTON_AXIS)
    return axes[-1].figure


def emission(table: Table, level: str) -> Any:
    """The emitted power against the harmonic order."""
    (panel,), is_layer = panels(1, 4), "power_c2_m2" in table
    panel.semilogy(
        table["order"], table["power_c2_m2" if is_layer else "power_c2_m4"], color=LEVEL_COLORS[level], linewidth=1
    )
    last = int(table["order"][-1])
    panel.set(xlabel="Harmonic order", ylabel=f"|j(ω)|² ({'C²/m²' if is_layer else 'C²/m⁴'})", title=title(level))
    panel.set(xlim=(0, table["order"][-1]), xticks=range(1, last + 1, 2 * (1 + last // 32)))
    panel.grid(axis="x", color="0.9")
    return panel.figure


def pump_probe(table: Table, level: str) -> Any:
    """The absorption where the pump changes it most, and its change against the delay."""
    column, scale, label = ("absorbance", 100, "absorbance (%)") if "absorbance" in table else ("eps_im", 1, "Im ε")
    delays, energies = np.unique(table["delay_fs"]), np.unique(table["energy_ev"])
    pumped, change = (scale * table[name].reshape(len(delays), -1) for name in (column, f"delta_{column}"))
    (upper, lower), most = panels(2, 6), abs(change).max(axis=1).argmax()
    upper.plot(energies, pumped[most] - change[most], color="black", linewidth=1, label="Without the pump")
    upper.plot(energies, pumped[most], color=RED, linewidth=1, label=f"At {delays[most]:g} fs")
    if f"opposite_{column}" in table:
        opposite = scale * table[f"opposite_{column}"].reshape(len(delays), -1)[most]
        upper.plot(energies, opposite, "--", color=BLUE, linewidth=1, label="With the opposite helicity")
    upper.set(ylabel=label[0].upper() + label[1:], title=title(level))
    upper.legend(frameon=False)
    limit = abs(change).max() or 1
    # One delay alone would have no height.
    rows, change = (delays, change) if len(delays) > 1 else (delays + np.array([-0.25, 0.25]), change[[0, 0]])
    cells = lower.pcolormesh(energies, rows, change, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    lower.set(xlabel=PHOTON_AXIS, ylabel="Delay (fs)")
    lower.figure.colorbar(cells, ax=lower, label=f"Change of {label}")
    return lower.figure


def reflectance(table: Table, level: str) -> Any:
    """ΔR/R and ΔT/T at some of the delays, with a column for each helicity of an elliptical probe."""
    delays, energies = np.unique(table["delay_fs"]), np.unique(table["energy_ev"])
    probes = {"": "the probe", "opposite_": "the opposite helicity"} if "opposite_eps_im" in table else {"": ""}
    grid = panels(2, 5.5, len(probes), "row").reshape(2, -1)
    shown = np.unique(np.linspace(0, len(delays) - 1, len(COLORS) - 1).round().astype(int))
    for axes, (prefix, probe) in zip(grid.T, probes.items(), strict=True):
        for panel, column in zip(axes, ("delta_r_over_r", "delta_t_over_t"), strict=True):
            changes = 100 * table[prefix + column].reshape(len(delays), -1)
            for index, color in zip(shown, COLORS, strict=False):
                panel.plot(energies, changes[index], color=color, linewidth=1, label=f"{delays[index]:g} fs")
        axes[0].set_title(", ".join(filter(None, (title(level), probe))))
        axes[1].set(xlabel=PHOTON_AXIS, xlim=(0, energies[-1]))
    grid[0, 0].set_ylabel("ΔR/R (%)")
    grid[1, 0].set_ylabel("ΔT/T (%)")
    grid[0, 0].legend(frameon=False, fontsize="small")
    return grid[0, 0].figure


def convergence(table: Table, tolerance_ev: float) -> Any:
    """The gap and the first bright exciton at each step."""
    axes, steps = panels(2, 5.5), np.arange(len(table["phase"]))
    curves = (("gap_ev", "Quasiparticle gap (eV)", BLUE), ("exciton_ev", "First bright exciton (eV)", RED))
    for panel, (column, label, color) in zip(axes, curves, strict=True):
        last = table[column][-1]
        panel.axhspan(last - tolerance_ev, last + tolerance_ev, color="0.93", label="Tolerance")
        panel.plot(steps, table[column], "o-", color=color)
        panel.set_ylabel(label)
    settings = zip(table["bands"], table["cutoff_ry"], table["screening_kmesh"], table["kmesh"], strict=True)
    ticks = [f"{bands}\n{cutoff:g}\n{coarse}\n{fine}".replace("x", "×") for bands, cutoff, coarse, fine in settings]
    axes[1].set_xticks(steps, ticks, fontsize="x-small")
    axes[1].set_xlabel("Bands, screening cut-off (Ry), screening mesh, kernel mesh")
    axes[0].legend(frameon=False)
    return axes[0].figure
