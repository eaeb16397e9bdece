"""The files that the widths of excitons and their light with one phonon become."""

from typing import Any

import numpy as np

from ..calculations.results import bright_rows
from .plots.style import BLUE, COLORS, PHOTON_AXIS, RED, mark_resonances, panels
from .results import Shown, View

# The picture of the absorption spans so many powers of ten.
SHOWN_DECADES = 6


def _widths(shown: Shown) -> Any:
    """A curve for each level, which is dashed for a dark one."""
    (panel,), table = panels(1, 4.2), shown.table
    is_bright = bright_rows(table)
    for color, energy_ev in zip(COLORS, np.unique(table["energy_ev"]), strict=False):
        own = table["energy_ev"] == energy_ev
        line, kind = ("-", "bright") if is_bright[own][0] else ("--", "dark")
        label = f"{energy_ev:.3f} eV, {kind}"
        panel.plot(table["temperature_k"][own], table["fwhm_mev"][own], line, color=color, label=label)
    panel.set(xlabel="Temperature (K)", ylabel="Full width at half maximum (meV)", xlim=(0, None), ylim=(0, None))
    panel.legend(frameon=False)
    return panel.figure


def _absorption(shown: Shown) -> Any:
    """On a logarithmic scale, along each axis that differs from those before it."""
    (panel,), table = panels(1, 4.2), shown.table
    name, axis_label = ("absorbance", "Absorbance") if "x_absorbance" in table else ("absorption_per_cm", "α (1/cm)")
    axes_of: dict[str, list[str]] = {}
    for axis in "xyz":
        same = next(
            (each for each in axes_of if np.allclose(table[f"{each}_{name}"], table[f"{axis}_{name}"], 0.01, 0)), axis
        )
        axes_of.setdefault(same, []).append(axis)
    for color, (axis, axes) in zip(COLORS, axes_of.items(), strict=False):
        panel.semilogy(table["energy_ev"], table[f"{axis}_{name}"], color=color, label=f"Along {', '.join(axes)}")
    largest = np.max([table[f"{axis}_{name}"] for axis in "xyz"], axis=0)
    floor = largest.max() / 10**SHOWN_DECADES
    panel.set(xlabel=PHOTON_AXIS, ylabel=axis_label, ylim=(floor, 2 * largest.max()))
    panel.set(xlim=(table["energy_ev"][(largest > floor).argmax()] - 0.02, None), title=_at(shown, "With one phonon"))
    panel.legend(frameon=False)
    return panel.figure


def _luminescence(shown: Shown) -> Any:
    """On a linear scale, and on a logarithmic one for the weaker lines."""
    both, table = panels(2, 5.2), shown.table
    lowest_ev = shown.node.base.attributes.get("lowest_ev", None)
    for panel in both:
        panel.plot(table["energy_ev"], table["intensity"], color=RED)
        if lowest_ev:
            panel.axvline(lowest_ev, color=BLUE, linewidth=0.9, label="Lowest exciton")
        mark_resonances(panel, shown.marks)
        panel.set_ylabel("Photons per eV")
    both[0].set(title=_at(shown, "Luminescence"), ylim=(0, None))
    both[1].set(xlabel=PHOTON_AXIS, yscale="log", ylim=(1e-4 * table["intensity"].max(), None))
    if both[0].get_legend_handles_labels()[0]:
        both[0].legend(frameon=False)
    return panel.figure


def _lifetimes(shown: Shown) -> Any:
    (panel,), table = panels(1, 4.0), shown.table
    for column, color, label in (("thermal_ps", RED, "In a thermal gas"), ("at_rest_ps", BLUE, "Held at rest")):
        if column in table:
            panel.semilogy(table["energy_ev"], table[column], "o", color=color, label=label)
    panel.set(xlabel="Exciton energy (eV)", ylabel="Lifetime (ps)", title=_at(shown, "Radiative lifetimes"))
    panel.legend(frameon=False)
    return panel.figure


def _at(shown: Shown, subject: str) -> str:
    return f"{subject}, at {shown.node.base.attributes.get('temperature_k'):g} K"


VIEWS = (
    View("exciton_widths", _widths),
    View("absorption_edge", _absorption),
    View("luminescence", _luminescence),
    View("lifetimes", _lifetimes),
)
