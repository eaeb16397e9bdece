"""The change of ε that a pump causes, against the photon energy and the delay of a weak probe.

The probe is a kick E_probe(t) = E₀ δ(t − t₀ − τ), at the delay τ after the pump's centre t₀. Its own polarization is
the difference of two runs, and so the pumped crystal has

    ε(ω, τ) = 1 + [P_both(ω, τ) − P_pump(ω)] / (ε₀ E_probe(ω)).

A run with the probe alone gives ε without the pump. The response to the probe is linear, so an elliptical probe with
the Jones vector e follows from kicks along its two axes, as ε = 1 + e† χ e. docs/pump-probe.md has the limits.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from aiida import orm
from aiida.engine import calcfunction
from pydantic import Field, ValidationError, model_validator

from ...calculations.results import layer_height_a, response, table_node
from ...calculations.spectra import background_of
from ...engine.analysis import spectrum
from ...engine.analysis.fields import unit_vector
from ...engine.analysis.optics import optical_constants, reflectance_and_transmittance
from ...engine.parameters import limits
from ...engine.parameters.base import Direction, Model, Number, Positive, describe
from ...engine.parameters.fields import GaussianPulse, Kick
from ...engine.parameters.propagation import SpectrumParameters
from ...engine.parameters.ranges import Values
from ...planning.experiment import Experiment, Output
from ...planning.runs import Runs, changed, pump_center_fs
from ...views.plots.style import BLUE, COLORS, PHOTON_AXIS, RED, panels, title
from ...views.results import Result, Shown, View
from ...views.tables import Table
from ..dynamics import DynamicsWorkChain, Traces

# Ends the name of a run whose kick lies along the minor axis of an elliptical probe.
MINOR = "_minor"
# A field of this strength gives its run the symmetry and the samples of the real field's, and does nothing else.
# As a kick, it is a billionth of the probe.
TOKEN_STRENGTH = 1e-3


class PumpProbeParameters(Model):
    """When, and along which direction, a weak kick probes the pumped crystal."""

    delays_fs: Values = Field(description="Times of the probe after the first field's centre; rounded to 0.1 fs.")
    direction: Direction = Field(default=(1, 0, 0), description="Direction of the probe, which is a weak kick.")
    ellipticity: Number = Field(default=0.0, description="Of the probe, as of a field: ±1 is circular.")
    minor_direction: Direction | None = Field(
        default=None, description="Its minor axis, at right angles to `direction`."
    )
    substrate_index: Annotated[Number, Field(ge=1)] = Field(
        default=1.0,
        description="Refractive index of what lies behind a layer or a film. With `environment`, that of `below`.",
    )
    thickness_nm: Positive | None = Field(
        default=None, description="Makes a bulk crystal a film; without it, the crystal fills a half-space."
    )

    @model_validator(mode="after")
    def _is_an_ellipse(self) -> Self:
        shape = self.model_dump(include={"direction", "ellipticity", "minor_direction"})
        try:
            GaussianPulse(**shape, photon_ev=1, amplitude_v_m=1, sigma_fs=1, center_fs=0)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        return self


@calcfunction
def tabulate_pump_probe(
    parameters: orm.Dict,
    pump: orm.ArrayData,
    probe: orm.ArrayData,
    pump_probe: orm.Dict | None = None,
    **both: orm.ArrayData,
) -> orm.ArrayData:
    """ε and its change for each trace of pump and probe together. Each probe is read for the same length of time.

    `pump_probe` has the keys of `PumpProbeParameters`. For an elliptical probe, `probe` and each of `both` have a
    partner with the kick along the minor axis, whose name ends in `_minor`.
    """
    settings, height_a = SpectrumParameters.model_validate(parameters.get_dict()), layer_height_a(probe)
    setup = PumpProbeParameters.model_validate({"delays_fs": 0} if pump_probe is None else pump_probe.get_dict())
    energy_ev, center_fs = spectrum.energy_grid(settings), pump_center_fs(pump.base.attributes.get("first_field"))
    times_fs = {name: _probe_of(trace).time_fs for name, trace in both.items() if not name.endswith(MINOR)}
    length_fs, traces = pump.get_array("time_fs")[-1] - max(times_fs.values()), both | {"probe": probe}
    suffixes = ("", MINOR) if setup.ellipticity else ("",)
    axes = np.array([unit_vector(_probe_of(traces[f"probe{suffix}"]).direction) for suffix in suffixes])

    def susceptibility(trace: orm.ArrayData, background: orm.ArrayData | None) -> np.ndarray:
        (time_fs, polarization, current), kick = response(trace), _probe_of(trace)
        if background:
            _, pumped, pumped_current = response(background)
            polarization, current = polarization - pumped, current - pumped_current
        kept = time_fs <= kick.time_fs + length_fs + 1e-6
        return spectrum.kick_susceptibility(time_fs[kept], polarization[kept], current[kept], kick, settings) @ axes.T

    def optics(name: str, background: orm.ArrayData | None) -> dict[str, dict[str, np.ndarray]]:
        """What the probe sees and, under the prefix `opposite_`, what it would with the other helicity."""
        chi = np.stack([susceptibility(traces[name + suffix], background) for suffix in suffixes], axis=2)
        chi += axes @ background_of(probe, settings) @ axes.T
        found = {}
        for prefix, sign in (("", 1), ("opposite_", -1))[: len(axes)]:
            jones = np.array([1, 1j * sign * setup.ellipticity])[: len(axes)] / np.hypot(1, setup.ellipticity)
            found[prefix] = _probed(energy_ev, 1 + chi @ jones @ jones.conj(), height_a, setup)
        return found

    ground, parts = optics("probe", None), []
    for name in sorted(times_fs, key=lambda name: times_fs[name]):
        part = {"delay_fs": np.full(len(energy_ev), round(times_fs[name] - center_fs, 6)), "energy_ev": energy_ev}
        for prefix, after in optics(name, pump).items():
            part |= {prefix + column: values for column, values in _changes(ground[prefix], after).items()}
        parts.append(part)
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    attributes = settings.model_dump() | setup.model_dump(include={"ellipticity", "substrate_index", "thickness_nm"})
    return table_node("pump-probe", columns, level=probe.base.attributes.get("level"), **attributes)


def _probed(
    energy_ev: np.ndarray, epsilon: np.ndarray, height_a: float | None, setup: PumpProbeParameters
) -> dict[str, np.ndarray]:
    found = {"eps_re": epsilon.real, "eps_im": epsilon.imag}
    if height_a:
        found["absorbance"] = optical_constants(energy_ev, epsilon, height_a)["absorbance"]
    found["reflectance"], found["transmittance"] = reflectance_and_transmittance(
        energy_ev, epsilon, height_a, setup.substrate_index, setup.thickness_nm
    )
    return found


def _changes(before: dict[str, np.ndarray], after: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for names in (("eps_re", "eps_im"), ("absorbance",), ("reflectance", "transmittance")):
        columns |= {name: after[name] for name in names if name in after}
        columns |= {f"delta_{name}": after[name] - before[name] for name in names if name in after}
    for ratio, name in (("delta_r_over_r", "reflectance"), ("delta_t_over_t", "transmittance")):
        columns[ratio] = columns[f"delta_{name}"] / np.where(before[name] > 0, before[name], np.inf)
    return columns


def _probe_of(trace: orm.ArrayData) -> Kick:
    return Kick.model_validate(trace.base.attributes.get("fields")[-1])


def draw_absorption(shown: Shown) -> Any:
    """The absorption where the pump changes it most, and its change against the delay."""
    table, level = shown.table, shown.label
    column, scale, label = ("absorbance", 100, "absorbance (%)") if "absorbance" in table else ("eps_im", 1, "Im ε")
    delays, energies = np.unique(table["delay_fs"]), np.unique(table["energy_ev"])
    pumped, change = (scale * table[name].reshape(len(delays), -1) for name in (column, f"delta_{column}"))
    (upper, lower), most = panels(2, 6), abs(change).max(axis=1).argmax()
    upper.plot(energies, pumped[most] - change[most], color="black", linewidth=1, label="Without the pump")
    upper.plot(energies, pumped[most], color=RED, linewidth=1, label=f"At {delays[most]:g} fs")
    if f"opposite_{column}" in table:
        opposite = scale * table[f"opposite_{column}"].reshape(len(delays), -1)[most]
        upper.plot(energies, opposite, "--", color=BLUE, linewidth=1, label="With the opposite helicity")
    for sign, color, name in ((-1, BLUE, "Lost"), (1, RED, "Gained")):
        curves = pumped[most] - change[most], pumped[most]
        upper.fill_between(energies, *curves, where=sign * change[most] > 0, color=color, alpha=0.3, lw=0, label=name)
    upper.set(ylabel=label[0].upper() + label[1:], title=title(level))
    upper.legend(frameon=False)
    limit = abs(change).max() or 1
    # One delay alone would have no height.
    rows, change = (delays, change) if len(delays) > 1 else (delays + np.array([-0.25, 0.25]), change[[0, 0]])
    cells = lower.pcolormesh(energies, rows, change, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True)
    lower.set(xlabel=PHOTON_AXIS, ylabel="Delay (fs)", xlim=_range_of_change(energies, change))
    lower.figure.colorbar(cells, ax=lower, label=f"Change of {label}")
    return lower.figure


def _range_of_change(energies_ev: np.ndarray, changes_de: np.ndarray) -> tuple[float, float]:
    """The energies that hold nine tenths of the squared change, with a margin."""
    weights_e = np.nansum(changes_de**2, axis=0) + 1e-300
    low_ev, high_ev = np.quantile(energies_ev, [0.05, 0.95], weights=weights_e, method="inverted_cdf")
    margin_ev = max(high_ev - low_ev, 1.0)
    return max(low_ev - margin_ev, energies_ev[0]), min(high_ev + margin_ev, energies_ev[-1])


def draw_reflectance(table: Table, level: str) -> Any:
    """ΔR/R and ΔT/T at some of the delays, with a column for each helicity of an elliptical probe."""
    delays, energies = np.unique(table["delay_fs"]), np.unique(table["energy_ev"])
    probes = {"": "the probe", "opposite_": "the opposite helicity"} if "opposite_eps_im" in table else {"": ""}
    grid = panels(2, 5.5, len(probes), "row").reshape(2, -1)
    drawn = np.unique(np.linspace(0, len(delays) - 1, len(COLORS) - 1).round().astype(int))
    for axes, (prefix, probe) in zip(grid.T, probes.items(), strict=True):
        for panel, column in zip(axes, ("delta_r_over_r", "delta_t_over_t"), strict=True):
            changes = 100 * table[prefix + column].reshape(len(delays), -1)
            for index, color in zip(drawn, COLORS, strict=False):
                panel.plot(energies, changes[index], color=color, linewidth=1, label=f"{delays[index]:g} fs")
        axes[0].set_title(", ".join(filter(None, (title(level), probe))))
        axes[1].set(xlabel=PHOTON_AXIS, xlim=(0, energies[-1]))
    grid[0, 0].set_ylabel("ΔR/R (%)")
    grid[1, 0].set_ylabel("ΔT/T (%)")
    grid[0, 0].legend(frameon=False, fontsize="small")
    return grid[0, 0].figure


def _reflectance(shown: Shown) -> Iterator[Result]:
    """Maps of format 1 have none."""
    if "delta_r_over_r" in shown.table:
        changes = {key: column for key, column in shown.table.items() if "eps" not in key and "absorb" not in key}
        yield Result(f"reflectance-{shown.label}", changes, partial(draw_reflectance, shown.table, shown.label))


class PumpProbe(Experiment[PumpProbeParameters]):
    """The pump, the probe, and both at each delay. Their labels are `pump`, `probe`, `d1`, `d2` and so on."""

    name = "pump_probe"
    keys = PumpProbeParameters
    description = "Probe what `fields` have pumped."
    outputs = (
        Output(
            "maps",
            "ε and its change for each delay, by `LEVEL`.",
            View("pump-probe", draw_absorption, more=_reflectance),
            by_level=True,
        ),
    )
    role_of_fields = "The pump."
    probes_by_kicks = True

    @classmethod
    def check_size(cls, section: Mapping[str, Any]) -> None:
        """Refuse too many delays."""
        limits.check_length("pump_probe.delays_fs", section.get("delays_fs"), limits.POINTS)

    @classmethod
    def copies_of_fields(cls, section: Mapping[str, Any]) -> int:
        """One for each delay."""
        return limits.count(section.get("delays_fs"))

    @classmethod
    def default_directions(cls, direction: list[float]) -> dict[str, Any]:
        """The probe lies in the plane of a layer."""
        return {"direction": direction}

    @classmethod
    def on_substrate(cls, refractive_index: float) -> dict[str, Any]:
        """The substrate that screens also reflects."""
        return {"substrate_index": refractive_index}

    def runs(self) -> Runs:
        """An elliptical probe is a kick along each of its two axes in turn."""
        pump, parameters = self.fields, self.parameters
        if any(field["kind"] == "kick" for field in pump):
            raise ValueError(
                "pump_probe brings its own probe, and `fields` is the pump; remove the kick, or give a pulse"
            )
        times_fs = sorted({round(pump_center_fs(pump[0]) + delay, 1) for delay in parameters.delays_fs})
        if times_fs[0] < 0:
            raise ValueError(
                f"the first probe would come before the run; raise the pump's center_fs by {-times_fs[0]:g}"
            )
        probes = {"": {"kind": "kick", "direction": list(parameters.direction)}}
        if parameters.ellipticity and parameters.minor_direction:
            probes[MINOR] = {"kind": "kick", "direction": list(parameters.minor_direction)}
        tokens = {axis: probe | {"strength_v_fs_m": TOKEN_STRENGTH} for axis, probe in probes.items()}
        token_pump = [changed(field, {"amplitude_v_m": TOKEN_STRENGTH}) for field in pump]
        runs = {"pump": [*pump, *tokens.values()]}
        for axis, probe in probes.items():
            others = [token for other, token in tokens.items() if other != axis]
            runs[f"probe{axis}"] = [*token_pump, *others, probe]
            for index, time_fs in enumerate(times_fs, start=1):
                runs[f"d{index}{axis}"] = [*pump, *others, probe | {"time_fs": time_fs}]
        return runs

    def propagation_defaults(self) -> dict[str, Any]:
        """The probe also accelerates the carriers that the pump has made."""
        return {"intraband": True}

    def value_lists(self) -> Mapping[str, list[float]]:
        """The delays."""
        return {"delays_fs": self.parameters.delays_fs}

    @classmethod
    def exports_trace(cls, run: str) -> bool:
        """The other runs only serve the map."""
        return run == "pump"


class PumpProbeWorkChain(DynamicsWorkChain):
    """The change of ε against photon energy and delay."""

    experiment = PumpProbe
    needs_one_step = True

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """Also refuse a film or a substrate that does not suit the crystal."""
        plan = PumpProbe.of_inputs(inputs)
        if all(inputs["structure"].pbc):
            if plan.parameters.substrate_index != 1 and not plan.parameters.thickness_nm:
                raise ValueError("a substrate lies behind a film; give pump_probe.thickness_nm, or no substrate_index")
        elif plan.parameters.thickness_nm:
            raise ValueError("pump_probe.thickness_nm is for a bulk crystal, and this one is a layer; remove it")
        return plan.runs()

    def analyse(self, traces: Traces) -> None:
        """Return the map of each level, with the delays whose runs succeeded."""
        planned, section = set(self.planned_runs(self.inputs)), self.inputs.pump_probe
        for level, runs in traces.items():
            failed = {run.removesuffix(MINOR) for run in planned - set(runs)}
            whole = {run: trace for run, trace in runs.items() if run.removesuffix(MINOR) not in failed}
            if {"pump", "probe"} <= set(whole) and any(run.startswith("d") for run in whole):
                table = tabulate_pump_probe(self.spectrum, pump_probe=section, **whole)
                self.out(f"maps.{level}", table)
