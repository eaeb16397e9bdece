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
from ...views.plots.style import LEVEL_COLORS, panels, title
from ...views.results import Shown, View
from ..dynamics import DynamicsWorkChain, Traces

# A limit on the size of the window, far beyond any harmonic that a solid emits.
HIGHEST_ORDER = 1000


def draw_emission(shown: Shown) -> Any:
    """The emitted power against the harmonic order."""
    table, level = shown.table, shown.label
    is_layer = "power_c2_m2" in table
    (panel,) = panels(1, 4)
    panel.semilogy(
        table["order"], table["power_c2_m2" if is_layer else "power_c2_m4"], color=LEVEL_COLORS[level], linewidth=1
    )
    last = int(table["order"][-1])
    panel.set(xlabel="Harmonic order", ylabel=f"|j(ω)|² ({'C²/m²' if is_layer else 'C²/m⁴'})", title=title(level))
    panel.set(xlim=(0, table["order"][-1]), xticks=range(1, last + 1, 2 * (1 + last // 32)))
    panel.grid(axis="x", color="0.9")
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
