"""Bound excitons after a weak pulse, as populations that phonons scatter, with their photoemission and their light.

Nothing is propagated, so the collision term has no part in it. `engine.analysis.populations` has the equations.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm
from aiida.engine import ExitCode, calcfunction
from pydantic import Field

from ...calculations.results import table_node
from ...engine import units
from ...engine.analysis.fields import Drive
from ...engine.analysis.populations import coherent_excitons, incoherent_excitons, row_times_fs
from ...engine.parameters import limits
from ...engine.parameters.propagation import PROBE_REACH
from ...planning.experiment import Experiment, Output
from ...planning.runs import Runs, parsed, pump_center_fs
from ...views.plots.style import COLORS, PHOTON_AXIS, panels
from ...views.results import Shown, View
from ..dynamics import DynamicsWorkChain
from .photoemission import PHOTOEMISSION, UNITS, PhotoemissionParameters

# Excitons are independent bosons until they fill this share of a Bloch state. They follow Boltzmann's statistics up to
# this share of their thermal states, where Bose's would add a tenth to the coldest ones.
LARGEST_FILLING = 0.1
LARGEST_DEGENERACY = 0.1
ENERGY_STEP_EV = 0.01


class PopulationsParameters(PhotoemissionParameters):
    """When the excitons are probed. They are followed until the last probe has ended."""

    probe_sigma_fs: float = Field(default=10, ge=0.5, le=200, description="Width σ of the probe's field envelope.")


@calcfunction
def follow_populations(bath: orm.ArrayData, fields: orm.List, parameters: orm.Dict) -> dict[str, orm.ArrayData]:
    """The tables `populations` and `glow`, and the `photoemission`."""
    keys, arrays = PopulationsParameters.model_validate(parameters.get_dict()), dict(bath.get_iterarrays())
    center_fs, delays_fs = pump_center_fs(fields[0]), np.unique(keys.delays_fs)
    duration_fs = center_fs + delays_fs[-1] + PROBE_REACH * keys.probe_sigma_fs
    drive, feeding_ei = Drive(parsed(fields.get_list()), duration_fs), arrays["feeding_per_fs"]
    times_fs = row_times_fs(max(wave.span_fs[1] for wave in drive.waveforms), duration_fs)
    at_rest = arrays["energies_ev"][: len(feeding_ei)], arrays["dipoles"], feeding_ei.sum(axis=1)
    coherent_te, lost_te = coherent_excitons(drive, *at_rest, times_fs)
    incoherent_ti = incoherent_excitons(times_fs, lost_te, feeding_ei, arrays["rates_per_fs"])

    fine_fs = center_fs + delays_fs[:, None] + keys.probe_sigma_fs * np.linspace(-PROBE_REACH, PROBE_REACH, 61)
    envelope_f = np.exp(-(np.linspace(-PROBE_REACH, PROBE_REACH, 61) ** 2))

    def probed(numbers_ti: np.ndarray) -> np.ndarray:
        return np.array([np.interp(fine_fs, times_fs, each) @ envelope_f / envelope_f.sum() for each in numbers_ti.T]).T

    seen_di = probed(incoherent_ti)
    glow_dn, unit = (
        seen_di @ arrays["emission_per_ev_fs"] / arrays["cell_size"],
        bath.base.attributes.get("density_unit"),
    )
    seen_di[:, : len(feeding_ei)] += probed(coherent_te)
    glow = {
        "delay_fs": delays_fs.repeat(glow_dn.shape[1]),
        "energy_ev": np.tile(arrays["photon_ev"].round(6), len(delays_fs)),
        "intensity": glow_dn.ravel(),
    }
    warnings = _warnings(bath, drive, (coherent_te.sum(axis=1) + incoherent_ti.sum(axis=1)).max(), seen_di)
    by_valley = _by_valley(times_fs, coherent_te, incoherent_ti, arrays, unit)
    return {
        "populations": table_node("populations", by_valley, center_fs=center_fs, warnings=warnings),
        "glow": table_node("glow", glow, density_unit=unit),
        "photoemission": _photoemission(bath, seen_di, delays_fs, keys.probe_sigma_fs),
    }


def _by_valley(
    times_fs: np.ndarray,
    coherent_te: np.ndarray,
    incoherent_ti: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    unit: str,
) -> dict[str, np.ndarray]:
    """One row for each time and kind: the coherent excitons, and the incoherent ones of each valley."""
    valleys_vc, valley_i = np.unique(arrays["valleys"], axis=0, return_inverse=True)
    numbers_tv = np.c_[coherent_te.sum(axis=1), incoherent_ti @ np.eye(len(valleys_vc))[valley_i.ravel()]]
    time, kind = np.indices(numbers_tv.shape).reshape(2, -1)
    momenta_vc = np.r_[np.zeros((1, 3)), valleys_vc]
    return {
        "time_fs": times_fs[time],
        "kind": np.where(kind == 0, "coherent", "incoherent"),
        **{f"q{axis + 1}": momenta_vc[kind, axis] for axis in range(3)},
        f"excitons_{unit}": numbers_tv.ravel() / arrays["cell_size"],
    }


def _photoemission(bath: orm.ArrayData, seen_di: np.ndarray, delays_fs: np.ndarray, sigma_fs: float) -> orm.ArrayData:
    """The valence bands and the lines of the excitons, each with the width that the probe gives it."""
    valence_pv, weights_ipl, lines_ipl = map(bath.get_array, ("valence_ev", "line_weights", "line_energies_ev"))
    width_ev = max(units.HBAR_EV_FS / sigma_fs / np.sqrt(2), ENERGY_STEP_EV)
    ends = np.array([valence_pv.min() - 5 * width_ev, bath.get_array("energies_ev").max() + 5 * width_ev])
    energies_ev = ENERGY_STEP_EV * np.arange(*np.rint(ends / ENERGY_STEP_EV))
    edges_ev = np.r_[energies_ev, energies_ev[-1] + ENERGY_STEP_EV] - ENERGY_STEP_EV / 2
    counts_dpe = np.zeros((len(delays_fs), len(valence_pv), len(energies_ev)))
    for delay, stop in np.ndindex(counts_dpe.shape[:2]):
        weights_il = seen_di[delay, :, None] * weights_ipl[:, stop]
        counts_dpe[delay, stop] = np.histogram(lines_ipl[:, stop], edges_ev, weights=weights_il)[0].clip(0)

    def shapes(centres_ev: np.ndarray) -> np.ndarray:
        return np.exp(-(((energies_ev - centres_ev[..., None]) / width_ev) ** 2) / 2) / width_ev / np.sqrt(2 * np.pi)

    arrays = {
        "delay_fs": delays_fs,
        "kpoints": bath.get_array("kpoints"),
        "energy_ev": energies_ev.round(6),
        "intensity": (counts_dpe @ shapes(energies_ev) + shapes(valence_pv).sum(axis=1)).astype(np.float32),
        "path_rows": np.arange(len(valence_pv)),
        "path_distance_per_a": bath.get_array("distances_per_a"),
    }
    node, labels = orm.ArrayData(arrays), bath.base.attributes.get("path_labels")
    figures = {"level": "bse", "probe_sigma_fs": sigma_fs, "path_labels": labels, "units": UNITS | {"path_rows": "1"}}
    node.base.attributes.set_many({"content": "photoemission", **figures})
    return node


def _warnings(bath: orm.ArrayData, drive: Drive, most_per_cell: float, seen_di: np.ndarray) -> list[str]:
    figures, warnings = bath.base.attributes.all, drive.warnings()
    density = most_per_cell / bath.get_array("cell_size")[0]
    filling = (seen_di @ bath.get_array("line_weights").sum(axis=2)).max()
    excess = max(filling / LARGEST_FILLING, density / bath.get_array("thermal_states")[0] / LARGEST_DEGENERACY)
    if excess > 1:
        unit = figures["density_unit"].replace("2", "²").replace("3", "³")
        warnings.append(
            f"The excitons reach {density:.1e} per {unit}, but count as an ideal, classical gas only up to "
            f"{density / excess:.0e}. Beyond that they block, screen and stimulate each other. Lower the fluence."
        )
    if (highest_ev := max(wave.highest_ev for wave in drive.waveforms)) > figures["complete_to_ev"]:
        warnings.append(
            f"The pump reaches up to {highest_ev:.2f} eV, but only the excitons up to "
            f"{figures['complete_to_ev']:.2f} eV are followed. What it makes above them is left out. Take a longer "
            "pulse at the first bright exciton, or raise exciton_phonons.above_bright_ev."
        )
    return warnings


def draw_populations(shown: Shown) -> Any:
    """The coherent excitons, and the incoherent ones of the fullest valleys."""
    (panel,), table = panels(1, 4.2), shown.table
    name, times_fs = list(table)[-1], np.unique(table["time_fs"])
    numbers_vt = table[name].reshape(len(times_fs), -1).T
    delays_fs = times_fs - shown.node.base.attributes.get("center_fs")
    panel.plot(delays_fs, numbers_vt[0], color="0.4", linestyle="--", label="Coherent")
    for color, row in zip(COLORS, 1 + (-numbers_vt[1:].max(axis=1)).argsort(), strict=False):
        if numbers_vt[row].max() > 0.005 * numbers_vt.max():
            momentum = ", ".join(f"{table[f'q{axis}'][row]:.3g}" for axis in "123")
            panel.plot(delays_fs, numbers_vt[row], color=color, label=f"Around Q = ({momentum})")
    panel.set(xlabel="Time after the pump (fs)", ylabel=f"Excitons per cm{'²' if name[-1] == '2' else '³'}")
    panel.margins(y=0.35)  # Room for the legend.
    panel.set(xlim=delays_fs[[0, -1]], ylim=(0, None))
    if delays_fs[-1] > 1000:
        panel.set_xscale("symlog", linthresh=100)
    panel.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")
    return panel.figure


def draw_glow(shown: Shown) -> Any:
    """The luminescence at some of the delays."""
    (panel,), table = panels(1, 4.2), shown.table
    delays_fs = np.unique(table["delay_fs"])
    for color, delay_fs in zip(COLORS, delays_fs[:: -(-len(delays_fs) // len(COLORS))], strict=False):
        own = table["delay_fs"] == delay_fs
        panel.semilogy(table["energy_ev"][own], table["intensity"][own].clip(1e-300), c=color, label=f"{delay_fs:g} fs")
    per_size = "cm²" if shown.node.base.attributes.get("density_unit") == "cm2" else "cm³"
    top = max(table["intensity"].max(), 1e-200)
    panel.set(xlabel=PHOTON_AXIS, ylabel=f"Photons per eV, fs and {per_size}", ylim=(1e-5 * top, 2 * top))
    panel.legend(frameon=False)
    return panel.figure


class Populations(Experiment[PopulationsParameters]):
    """The pump acts on the excitons of the stage `exciton_phonons`."""

    name = "populations"
    keys = PopulationsParameters
    description = "The bound excitons that `fields` leave, as phonons scatter them."
    outputs = (
        Output("populations", "The excitons of each valley against time.", View("populations", draw_populations)),
        Output("glow", "Their luminescence at each delay.", View("glow", draw_glow)),
        Output("photoemission", "Their photoemission at each delay.", PHOTOEMISSION),
    )
    role_of_fields = "The pump."
    propagates = False
    follows_excitons = True

    def runs(self) -> Runs:
        """None is propagated, but the pump sets the window."""
        if any(field["kind"] not in ("gaussian", "table") for field in self.fields):
            raise ValueError("`fields` is the pump of the populations; give a pulse there, and no kick or wave")
        last_fs = max(self.parameters.delays_fs)
        limits.require_at_most(last_fs, limits.POPULATIONS_FS, "populations.delays_fs reach {}", "give them in fs")
        return super().runs()


class PopulationsWorkChain(DynamicsWorkChain):
    """Incoherent excitons after a pulse, with their photoemission and their luminescence."""

    experiment = Populations

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the exit code for a crystal whose excitons are not bound strongly."""
        super().define(spec)
        spec.exit_code(
            417,
            "ERROR_WEAKLY_BOUND",
            "The lowest exciton is bound by only {reason} eV, which is too little for populations of excitons. Remove "
            "`populations`: the collisions of a pulse with `phonons` follow free carriers.",
        )

    @classmethod
    def check_inputs(cls, inputs: Any) -> None:
        """Also ask for the stage that gives the rates."""
        super().check_inputs(inputs)
        if not (inputs.get("exciton_phonons") and inputs["exciton_phonons"]["parameters"].get("path")):
            raise ValueError("give the inputs `exciton_phonons`, with a `path` among their parameters")
        cls.planned_runs(inputs)

    def results(self) -> ExitCode | None:
        """Follow the excitons."""
        outputs = self._job("exciton_phonons").outputs
        if "bath" not in outputs:
            binding_ev = self._job("bse").outputs.excitons.bse.base.attributes.get("binding_ev")
            return self.fail("ERROR_WEAKLY_BOUND", f"{binding_ev:.3f}")
        self.out_many(follow_populations(outputs.bath, self.inputs.fields, self.inputs.populations))
        return None
