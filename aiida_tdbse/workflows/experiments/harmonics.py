"""The susceptibilities χ⁽²⁾ and χ⁽³⁾ against frequency, from the steady response to weak waves.

`engine.analysis.harmonics.Measurement` holds the physics: it plans the four runs of one point, and fits χ to their
polarizations. It finds χ at two amplitudes. Where they differ, higher orders have mixed in, and the point is repeated
with a weaker wave.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any, Self

import numpy as np
from aiida import orm
from aiida.engine import calcfunction
from pydantic import Field, model_validator

from ...calculations.results import layer_height_a, response, rows_node
from ...engine.analysis.fields import unit_vector
from ...engine.analysis.harmonics import FIELD_FACTORS, PROCESSES, Measurement
from ...engine.parameters import limits
from ...engine.parameters.base import Direction, Model, Positive
from ...engine.parameters.ranges import Values
from ...planning.experiment import Experiment, Output
from ...planning.runs import Runs
from ...views.plots.style import COLORS, PHOTON_AXIS, mark_resonances, panels, title
from ...views.results import Shown, View
from ..dynamics import DynamicsWorkChain, Traces
from ..stages import called

# By order, in SI units. Below these a susceptibility is zero, and its change with the amplitude means nothing.
# They are of the order of quartz's, which is one of the weakest nonlinear crystals in use.
NEGLIGIBLE_CHI = {2: 1e-12, 3: 1e-22}
# The next order mixes in as the square of the amplitude, so each attempt leaves a ninth of that error.
AMPLITUDE_DIVISOR = 3
AMPLITUDE_ATTEMPTS = 3
# For a case that gives none. It sets the width of each resonance, ħ/T₂ = 0.13 eV, and the time to a steady state.
DEPHASING_FS = 5.0
SOFTEST_PHOTON_EV = 1e-3


class HarmonicsParameters(Model):
    """The waves from which the second- and third-order susceptibilities are measured."""

    photon_ev: Values = Field(description="Photon energies of the wave.")
    directions: list[Direction] = Field(default=[(1, 0, 0)], min_length=1, description="Its directions, one by one.")
    second_photon_ev: Positive | None = Field(
        default=None, description="A second wave, for sum and difference frequencies instead of harmonics."
    )
    second_direction: Direction | None = Field(default=None, description="Without it, that of the first wave.")
    amplitude_v_m: Positive = Field(default=3e8, description="Strongest amplitude to try.")
    tolerance: Positive = Field(default=0.02, description="Relative change with the amplitude that is accepted.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if min(self.photon_ev) <= 0:
            raise ValueError("photon_ev must be positive")
        if self.second_direction and not self.second_photon_ev:
            raise ValueError("second_direction needs second_photon_ev")
        return self


def susceptibilities(traces: list[orm.ArrayData], dephasing_fs: float) -> list[dict[str, Any]]:
    """A row for each process of one `Measurement`, from the traces of its runs in their order."""
    waves, height_a = traces[0].base.attributes.get("fields"), layer_height_a(traces[0])
    photons_ev, directions = tuple(wave["photon_ev"] for wave in waves), tuple(wave["direction"] for wave in waves)
    measurement = Measurement(photons_ev, directions, waves[0]["amplitude_v_m"], dephasing_fs)
    rows = []
    for process, (weak, strong) in measurement.susceptibilities([response(trace)[:2] for trace in traces]).items():
        order = len(PROCESSES[process])
        chi = weak * (height_a * 1e-10 if height_a else 1)
        metres = order - 1 + bool(height_a)
        rows.append(
            {
                "level": traces[0].base.attributes.get("level"),
                "process": process,
                **{f"d{axis}": part for axis, part in zip("xyz", unit_vector(directions[0]), strict=True)},
                "photon_ev": float(photons_ev[0]),
                "emitted_ev": abs(sum(sign * float(photons_ev[index]) for index, sign in PROCESSES[process])),
                **{
                    f"chi_{axis}_{part}": value
                    for axis, component in zip("xyz", chi, strict=True)
                    for part, value in (("re", component.real), ("im", component.imag))
                },
                "unit": f"m{f'^{metres}' if metres > 1 else ''}/V{'^2' if order == 3 else ''}",
                "amplitude_v_m": float(measurement.amplitude_v_m),
                "amplitude_error": np.linalg.norm(weak - strong)
                / np.maximum(np.linalg.norm(weak), NEGLIGIBLE_CHI[order]),
            }
        )
    return rows


@calcfunction
def tabulate_harmonics(parameters: orm.Dict, **traces: orm.ArrayData) -> orm.ArrayData:
    """`traces` are named LEVEL_POINT_ATTEMPT_RUN. Of the attempts, the least amplitude-dependent one counts."""
    best: dict[tuple[Any, ...], dict[str, Any]] = {}
    for name in {name.rpartition("_")[0] for name in traces}:
        runs = [traces[f"{name}_r{run}"] for run in range(len(FIELD_FACTORS))]
        for row in susceptibilities(runs, parameters["dephasing_fs"]):
            key = row["level"], row["process"], -row["dx"], -row["dy"], -row["dz"], row["photon_ev"]
            if key not in best or row["amplitude_error"] < best[key]["amplitude_error"]:
                best[key] = row
    rows, warnings = [best[key] for key in sorted(best)], []
    if doubtful := [row for row in rows if row["amplitude_error"] > parameters["tolerance"]]:
        worst = max(doubtful, key=lambda row: row["amplitude_error"])
        warnings.append(
            f"{len(doubtful)} of {len(rows)} susceptibilities still change with the amplitude, by up to "
            f"{worst['amplitude_error']:.0%} ({worst['process']} at {worst['photon_ev']:g} eV). "
            "See the column amplitude_error, and try another harmonics.amplitude_v_m or a shorter dephasing_fs."
        )
    return rows_node("susceptibilities", rows, warnings=warnings)


def draw_susceptibilities(shown: Shown) -> Any:
    """|χ| of each process against the photon energy. A harmonic has lines where its own energy is resonant."""
    table = shown.table
    processes = sorted(set(table["process"]), key=lambda name: (name == "rectification", name))
    axes, directions = panels(len(processes), 2.5 * len(processes)), np.c_[table["dx"], table["dy"], table["dz"]]
    for panel, process in zip(axes, processes, strict=True):
        own, colors = table["process"] == process, cycle(COLORS)
        moduli = {axis: np.hypot(table[f"chi_{axis}_re"], table[f"chi_{axis}_im"]) for axis in "xyz"}
        largest = max(values[own].max() for values in moduli.values())
        # In the label, since the upper axis leaves no room for it.
        power = int(np.floor(np.log10(largest or 1)))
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
                        panel.plot(table["photon_ev"][rows], values[rows] / 10.0**power, "o-", **style)
        unit = str(table["unit"][own][0]).replace("^2", "²").replace("^3", "³")
        panel.set_ylabel(f"|χ| ($10^{{{power}}}$ {unit})")
        panel.set_title(process.replace("_", " ").capitalize(), loc="left")
        panel.set_ylim(bottom=0)
        if photons := {"second_harmonic": 2, "third_harmonic": 3}.get(process):
            emitted = panel.secondary_xaxis("top", functions=(lambda x, n=photons: x * n, lambda x, n=photons: x / n))
            emitted.set_xlabel("Emitted photon energy (eV)", fontsize="small", loc="right")
            emitted.tick_params(labelsize="small")
            mark_resonances(panel, shown.marks, photons)
        panel.legend(frameon=False, fontsize="small")
    axes[-1].set_xlabel(PHOTON_AXIS)
    return axes[-1].figure


class Harmonics(Experiment[HarmonicsParameters]):
    """Four waves for each direction and photon energy. Their labels are `pPOINT_aATTEMPT_rRUN`."""

    name = "harmonics"
    keys = HarmonicsParameters
    description = "χ⁽²⁾ and χ⁽³⁾, instead of `fields`."
    outputs = (
        Output(
            "susceptibilities",
            "One row per level, process, direction and photon.",
            View("susceptibilities", draw_susceptibilities),
        ),
    )
    role_of_fields = None

    @classmethod
    def check_size(cls, section: Mapping[str, Any]) -> None:
        """Refuse too many points, and photons whose cycle would never end."""
        photons_ev = section.get("photon_ev")
        points = limits.count(photons_ev) * limits.count(section.get("directions"))
        subject = "harmonics has {} pairs of a photon energy and a direction"
        limits.require_at_most(points, limits.POINTS, subject, "split it")
        for photon_ev in photons_ev if isinstance(photons_ev, list | tuple) else [photons_ev]:
            if isinstance(photon_ev, float) and 0 < photon_ev < SOFTEST_PHOTON_EV:
                raise ValueError(
                    f"harmonics.photon_ev is {photon_ev:g}, below the limit of {SOFTEST_PHOTON_EV:g}; raise it"
                )

    @classmethod
    def default_directions(cls, direction: list[float]) -> dict[str, Any]:
        """The wave lies in the plane of a layer."""
        return {"directions": [direction]}

    def runs(self, attempt: int = 0, points: Iterable[int] | None = None) -> Runs:
        """The runs of some of the `measurements`, or of all."""
        planned = self.measurements(attempt)
        return {
            f"p{point}_a{attempt}_r{run}": fields
            for point in (range(len(planned)) if points is None else points)
            for run, fields in enumerate(planned[point].runs())
        }

    def measurements(self, attempt: int = 0) -> list[Measurement]:
        """One for each direction and photon energy. Each further attempt has a weaker field."""
        given, dephasing_fs = self.parameters, self.propagation.get("dephasing_fs")
        if dephasing_fs is None:
            raise ValueError("harmonics need a steady state; give propagation.dephasing_fs")
        amplitude_v_m = given.amplitude_v_m / AMPLITUDE_DIVISOR**attempt

        def measurement(photon_ev: float, direction: Any) -> Measurement:
            if not given.second_photon_ev:
                return Measurement((photon_ev,), (direction,), amplitude_v_m, dephasing_fs)
            directions = direction, given.second_direction or direction
            return Measurement((photon_ev, given.second_photon_ev), directions, amplitude_v_m, dephasing_fs)

        return [measurement(photon_ev, direction) for direction in given.directions for photon_ev in given.photon_ev]

    def propagation_defaults(self) -> dict[str, Any]:
        """The intraband term, and the damping that leads to a steady state."""
        damped = replace(self, propagation={"dephasing_fs": self.propagation.get("dephasing_fs", DEPHASING_FS)})
        return {"intraband": True} | damped.measurements()[0].propagation

    def photons(self) -> int:
        """The third harmonic."""
        return 3

    def duration_fs(self, fields_end_fs: float) -> float:
        """As long as the slowest fit needs, and half a sample more against rounding."""
        return self.fit_duration_fs() + 0.05

    def fit_duration_fs(self) -> float:
        """The longest time that the fit of a point needs."""
        return max(each.duration_fs for each in self.measurements())

    def value_lists(self) -> Mapping[str, list[float]]:
        """The photon energies."""
        return {"photon_ev": self.parameters.photon_ev}

    @classmethod
    def exports_trace(cls, run: str) -> bool:
        """None is, since a run means nothing without the other three."""
        return False


class HarmonicsWorkChain(DynamicsWorkChain):
    """χ⁽²⁾ and χ⁽³⁾ against frequency. A point that depends on the amplitude is repeated with a weaker one."""

    experiment = Harmonics

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """Also refuse a propagation from which χ cannot be read."""
        plan = Harmonics.of_inputs(inputs)
        if not plan.propagation.get("intraband"):
            raise ValueError("harmonics are wrong without the intraband term; remove propagation.intraband")
        if plan.propagation.get("dephasing_form", "paper") != "paper":
            raise ValueError("harmonics need the same damping at every frequency; remove propagation.dephasing_form")
        needed_fs = plan.fit_duration_fs()
        if plan.propagation["duration_fs"] < needed_fs:
            raise ValueError(
                f"the fit of the harmonics needs {needed_fs + 0.05:.1f} fs; remove propagation.duration_fs"
            )
        return plan.runs()

    def further_runs(self) -> Runs:
        """Weaker waves, for the points that still depend on the amplitude."""
        attempt = self.ctx.attempt = self.ctx.get("attempt", 0) + 1
        plan = Harmonics.of_inputs(self.inputs)
        doubtful = {
            int(name.split("_")[1].removeprefix("p"))
            for name, traces in _whole_measurements(self.traces()).items()
            if name.endswith(f"_a{attempt - 1}")
            for row in susceptibilities(traces, plan.propagation["dephasing_fs"])
            if row["amplitude_error"] > plan.parameters.tolerance
        }
        if attempt >= AMPLITUDE_ATTEMPTS or not doubtful:
            return {}
        self.report(f"{len(doubtful)} points depend on the amplitude; repeating them with a weaker one")
        return plan.runs(attempt, sorted(doubtful))

    def analyse(self, traces: Traces) -> None:
        """Return the susceptibilities of the points whose four runs all succeeded."""
        plan = Harmonics.of_inputs(self.inputs)
        whole = {
            f"{name}_r{run}": t for name, runs in _whole_measurements(traces).items() for run, t in enumerate(runs)
        }
        if whole:
            parameters = orm.Dict(
                {"dephasing_fs": plan.propagation["dephasing_fs"], "tolerance": plan.parameters.tolerance}
            )
            self.out("susceptibilities", tabulate_harmonics(parameters, **whole, **called("table")))


def _whole_measurements(traces: Traces) -> dict[str, list[orm.ArrayData]]:
    """By LEVEL_POINT_ATTEMPT, those of which no run failed."""
    found = {}
    for level, runs in traces.items():
        for name in {run.rpartition("_")[0] for run in runs}:
            labels = [f"{name}_r{run}" for run in range(len(FIELD_FACTORS))]
            if set(labels) <= set(runs):
                found[f"{level}_{name}"] = [runs[label] for label in labels]
    return found
