"""The tables of experiments, from their traces."""

from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import calcfunction

from ..engine.analysis import spectrum
from ..engine.analysis.fields import unit_vector
from ..engine.analysis.harmonics import FIELD_FACTORS, PROCESSES, Measurement
from ..engine.analysis.optics import emission_spectrum, optical_constants, reflectance_and_transmittance
from ..engine.parameters.experiments import HighHarmonicsParameters, PumpProbeParameters
from ..engine.parameters.fields import STRENGTH_KEYS, Kick
from ..engine.parameters.propagation import SpectrumParameters
from .results import layer_height_a, response, rows_node, table_node

# By order, in SI units. Below these a susceptibility is zero, and its change with the amplitude means nothing.
NEGLIGIBLE_CHI = {2: 1e-12, 3: 1e-22}
# Ends the name of a run whose kick lies along the minor axis of an elliptical probe.
MINOR = "_minor"


@calcfunction
def tabulate_sweep(sweep: orm.Dict, **traces: orm.ArrayData) -> orm.ArrayData:
    """One row per trace. Where a field has no such number, such as a kick's photon energy, it is NaN."""
    standard = ("photon_ev", *STRENGTH_KEYS)
    rows = []
    for name in sorted(traces, key=lambda name: (name.split("_")[0], len(name), name)):
        attributes = traces[name].base.attributes.all
        field = attributes["first_field"]
        rows.append(
            {
                "level": attributes["level"],
                **{key: float(field.get(key, np.nan)) for key in standard},
                "nc_percent": attributes["final_nc_percent"],
                **{key: float(field[key]) for key in sorted(sweep.keys()) if key not in standard},
                "absorbed_ev": traces[name].get_array("absorbed_ev")[-1],
                "step_as": attributes["step_as"],
                "trace_uuid": traces[name].uuid,
            }
        )
    return rows_node("sweep", rows, axes=sorted(sweep.keys()))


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


@calcfunction
def compute_emission(trace: orm.ArrayData, parameters: orm.Dict) -> orm.ArrayData:
    """Return the power spectrum of the current, which shows the high harmonics.

    The result has the columns of `emission-LEVEL.csv` as its arrays. For a layer, the current is per width.

    :param trace: The trace of a run whose first field has a `photon_ev`.
    :param parameters: The keys of a case file's section `high_harmonics`.
    """
    settings, height_a = HighHarmonicsParameters.model_validate(parameters.get_dict()), layer_height_a(trace)
    time_fs, _, current = response(trace)
    energy_ev, power = emission_spectrum(time_fs, current * (height_a * 1e-10 if height_a else 1), settings.window)
    order, unit = energy_ev / trace.base.attributes.get("first_field")["photon_ev"], "c2_m2" if height_a else "c2_m4"
    kept, warnings = order <= settings.max_order + 0.5, []
    if kept.all():
        warnings.append(f"The samples of j(t) resolve harmonics only up to order {order[-1]:.0f}. Widen kernel.bands.")
    columns = {"energy_ev": energy_ev, "order": order, f"power_{unit}": power.sum(axis=1)}
    columns |= {f"power_{axis}_{unit}": values for axis, values in zip("xyz", power.T, strict=True)}
    columns = {name: values[kept] for name, values in columns.items()}
    return table_node("emission", columns, level=trace.base.attributes.get("level"), warnings=warnings)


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


def pump_center_fs(field: dict[str, Any]) -> float:
    """Delays count from the centre of a Gaussian pulse, and for other fields from the start of the run."""
    return field.get("center_fs", 0.0)


def _probe_of(trace: orm.ArrayData) -> Kick:
    return Kick.model_validate(trace.base.attributes.get("fields")[-1])
