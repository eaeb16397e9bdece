"""The light that a strong pulse makes the crystal emit.

An accelerated charge radiates, so the emitted power follows |j(ω)|², the spectrum of the current. Its keys and the
calcfunction are part of the public API, and so stand in `calculations.experiments`.
"""

from collections.abc import Mapping
from typing import Any

from ...calculations.experiments import HighHarmonicsParameters, compute_emission
from ...engine.parameters import limits
from ...planning.experiment import Experiment, Output
from ...planning.runs import Runs
from ...views.plots.style import COLORS, PHOTON_AXIS, mark_resonances, panels, title
from ...views.results import Shown, View
from ..dynamics import DynamicsWorkChain, Traces

# A limit on the size of the window, far beyond any harmonic that a solid emits.
HIGHEST_ORDER = 1000


def draw_emission(shown: Shown) -> Any:
    """The emitted power of each polarization against the harmonic order."""
    table, (panel,) = shown.table, panels(1, 4.2)
    unit, shown_unit = ("c2_m2", "C²/m²") if "power_c2_m2" in table else ("c2_m4", "C²/m⁴")
    order, total = table["order"], table[f"power_{unit}"]
    for axis, color in zip("xyz", COLORS, strict=False):
        # What symmetry forbids is only noise.
        if ((power := table[f"power_{axis}_{unit}"]) > 0.1 * total).mean() > 0.05:
            panel.semilogy(order, power, color=color, linewidth=1, label=f"Polarized along {axis}")
    last = int(order[-1])
    panel.set(xlabel="Harmonic order", ylabel=f"|j(ω)|² ({shown_unit})", title=title(shown.label))
    panel.set(xlim=(0, order[-1]), xticks=range(1, last + 1, 1 if last < 20 else 2 * (1 + last // 32)))
    if total.any():
        panel.set_ylim(bottom=total[order > 0.8 * order[-1]].max() / 300)
    panel.grid(axis="x", color="0.92")
    photon_ev = float(table["energy_ev"][-1] / order[-1])
    panel.secondary_xaxis("top", functions=(lambda n: n * photon_ev, lambda ev: ev / photon_ev)).set_xlabel(PHOTON_AXIS)
    mark_resonances(panel, shown.marks, photon_ev)
    if panel.lines:
        panel.legend(frameon=False, fontsize="small", loc="upper right")
    return panel.figure


class HighHarmonics(Experiment[HighHarmonicsParameters]):
    """One run with all the fields."""

    name = "high_harmonics"
    keys = HighHarmonicsParameters
    description = "The light that `fields` emit."
    outputs = (
        Output("emission", "The power spectrum of j(t), by `LEVEL`.", View("emission", draw_emission), by_level=True),
    )
    role_of_fields = "The driving fields."

    @classmethod
    def check_size(cls, section: Mapping[str, Any]) -> None:
        """Refuse an absurd order."""
        limits.check_number("high_harmonics.max_order", section.get("max_order"), HIGHEST_ORDER)

    def runs(self) -> Runs:
        """The first field must have photons to count."""
        if "photon_ev" not in self.fields[0]:
            raise ValueError("high_harmonics counts photons of the first field, so that must be a gaussian or a cw")
        return super().runs()

    def propagation_defaults(self) -> dict[str, Any]:
        """A strong field moves the carriers through the zone."""
        return {"intraband": True}

    def photons(self) -> int:
        """The highest harmonic."""
        return self.parameters.max_order


class HighHarmonicsWorkChain(DynamicsWorkChain):
    """The light that a strong pulse makes the crystal emit."""

    experiment = HighHarmonics

    def analyse(self, traces: Traces) -> None:
        """Return the emission of each level."""
        for level, runs in traces.items():
            self.out(f"emission.{level}", compute_emission(runs["main"], self.inputs.high_harmonics))
