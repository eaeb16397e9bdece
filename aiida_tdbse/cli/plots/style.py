"""What all pictures share."""

from pathlib import Path
from typing import Any, NamedTuple

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = BLUE, RED, GREEN, *_ = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
LEVEL_COLORS = {"bse": RED, "hartree": BLUE, "ip": GREEN}
_LEVELS = {"bse": "BSE", "hartree": "Hartree", "ip": "Independent particles"}
PHOTON_AXIS = "Photon energy (eV)"


class Marks(NamedTuple):
    """Energies to show in a spectrum."""

    direct_gap_ev: float
    complete_to_ev: float


def title(name: str) -> str:
    """Of LEVEL or LEVEL-RUN."""
    level, _, run = name.partition("-")
    return _LEVELS[level] + (f", {run}" if run else "")


def panels(rows: int, height: float, columns: int = 1, sharey: Any = False, sharex: Any = True) -> Any:
    """As [row, column], or as [row] if there is one column."""
    from matplotlib.figure import Figure  # Slow to import, and only an export needs it.

    figure = Figure(figsize=(6.4 if columns == 1 else 4.2 * columns, height), layout="constrained")
    axes = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True, useOffset=False)
    return axes[:, 0] if columns == 1 else axes


def save(figure: Any, path: Path) -> None:
    figure.align_ylabels()
    figure.savefig(path, dpi=150)
