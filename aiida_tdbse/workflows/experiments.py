"""The workflows of experiments: sweeps, harmonics, high harmonics and pump-probe."""

from typing import Annotated, Any

from aiida import orm
from pydantic import Field

from ..calculations import experiments
from ..calculations.spectra import compute_spectrum, total_kick
from ..calculations.validation import validator
from ..engine.analysis.harmonics import FIELD_FACTORS
from ..engine.parameters.experiments import (
    HarmonicsParameters,
    HighHarmonicsParameters,
    PumpProbeParameters,
    Sweep,
    listed,
    sweep_runs,
)
from ..engine.parameters.fields import LaserField
from ..planning.runs import Runs, dump, emission_runs, harmonic_runs, measurements, pump_probe_runs
from ..planning.settings import Settings
from .dynamics import DynamicsWorkChain
from .stages import called

Traces = dict[str, dict[str, orm.ArrayData]]
AMPLITUDE_ATTEMPTS = 3


def define_fields(spec: Any, help: str) -> None:
    """Add the port `fields` to a workflow."""
    spec.input(
        "fields", valid_type=orm.List, validator=validator(Annotated[list[LaserField], Field(min_length=1)]), help=help
    )


def define_section(spec: Any, name: str, model: Any) -> None:
    """Add a port that takes a section of the case file."""
    spec.input(name, valid_type=orm.Dict, validator=validator(model), help=f"The case file's section `{name}`.")


def fields_node(settings: Settings) -> orm.List:
    """What the port `fields` takes."""
    return orm.List([dump(field) for field in settings.fields])


class SweepWorkChain(DynamicsWorkChain):
    """A grid of fields on one kernel."""

    experiment = "sweep"

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the fields, the swept values and their table."""
        super().define(spec)
        define_fields(spec, "Fields, of which the first is swept.")
        define_section(spec, "sweep", Sweep)
        spec.output("sweep", valid_type=orm.ArrayData, help="One row for each level and point that succeeded.")
        spec.output_namespace(
            "spectra", valid_type=orm.ArrayData, required=False, help="One spectrum per `LEVEL.RUN` that is a kick."
        )

    @classmethod
    def experiment_inputs(cls, settings: Settings) -> dict[str, Any]:
        """The fields and the section `sweep`."""
        return {"fields": fields_node(settings), "sweep": orm.Dict(settings.sweep)}

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """One run for each point of the grid."""
        return sweep_runs(inputs["fields"].get_list(), {key: listed(values) for key, values in inputs["sweep"].items()})

    def analyse(self, traces: Traces) -> None:
        """Return the table, and the spectrum of each run that is a kick."""
        points = {f"{level}_{run}": trace for level, runs in traces.items() for run, trace in runs.items()}
        self.out("sweep", experiments.tabulate_sweep(self.inputs.sweep, **points, **called("table")))
        for name, trace in points.items():
            if total_kick(trace.base.attributes.get("fields")):
                self.out(f"spectra.{name.replace('_', '.')}", compute_spectrum(trace, self.spectrum))


class HarmonicsWorkChain(DynamicsWorkChain):
    """χ⁽²⁾ and χ⁽³⁾ against frequency. A point that depends on the amplitude is repeated with a weaker one."""

    experiment = "harmonics"

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the section `harmonics` and the susceptibilities."""
        super().define(spec)
        define_section(spec, "harmonics", HarmonicsParameters)
        spec.output(
            "susceptibilities", valid_type=orm.ArrayData, help="One row per level, process, direction and photon."
        )

    @classmethod
    def experiment_inputs(cls, settings: Settings) -> dict[str, Any]:
        """The section `harmonics`."""
        assert settings.harmonics
        return {"harmonics": orm.Dict(dump(settings.harmonics))}

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """Four waves for each direction and photon energy."""
        given, propagation = cls._plan(inputs)
        if not propagation.get("intraband"):
            raise ValueError("harmonics are wrong without the intraband term; remove propagation.intraband")
        if propagation.get("dephasing_form", "paper") != "paper":
            raise ValueError("harmonics need the same damping at every frequency; remove propagation.dephasing_form")
        needed = max(each.duration_fs for each in measurements(given, propagation.get("dephasing_fs")))
        if propagation["duration_fs"] < needed:
            raise ValueError(f"the fit of the harmonics needs {needed + 0.05:.1f} fs; remove propagation.duration_fs")
        return harmonic_runs(given, propagation["dephasing_fs"])

    @staticmethod
    def _plan(inputs: Any) -> tuple[HarmonicsParameters, orm.Dict]:
        return HarmonicsParameters.model_validate(inputs["harmonics"].get_dict()), inputs["propagation"]["parameters"]

    def further_runs(self) -> Runs:
        """Weaker waves, for the points that still depend on the amplitude."""
        attempt = self.ctx.attempt = self.ctx.get("attempt", 0) + 1
        given, propagation = self._plan(self.inputs)
        doubtful = {
            int(name.split("_")[1].removeprefix("p"))
            for name, traces in _whole_measurements(self.traces()).items()
            if name.endswith(f"_a{attempt - 1}")
            for row in experiments.susceptibilities(traces, propagation["dephasing_fs"])
            if row["amplitude_error"] > given.tolerance
        }
        if attempt >= AMPLITUDE_ATTEMPTS or not doubtful:
            return {}
        self.report(f"{len(doubtful)} points depend on the amplitude; repeating them with a weaker one")
        return harmonic_runs(given, propagation["dephasing_fs"], attempt, sorted(doubtful))

    def analyse(self, traces: Traces) -> None:
        """Return the susceptibilities of the points whose four runs all succeeded."""
        given, propagation = self._plan(self.inputs)
        whole = {
            f"{name}_r{run}": t for name, runs in _whole_measurements(traces).items() for run, t in enumerate(runs)
        }
        if whole:
            parameters = orm.Dict({"dephasing_fs": propagation["dephasing_fs"], "tolerance": given.tolerance})
            self.out("susceptibilities", experiments.tabulate_harmonics(parameters, **whole, **called("table")))


def _whole_measurements(traces: Traces) -> dict[str, list[orm.ArrayData]]:
    """By LEVEL_POINT_ATTEMPT, those of which no run failed."""
    found = {}
    for level, runs in traces.items():
        for name in {run.rpartition("_")[0] for run in runs}:
            labels = [f"{name}_r{run}" for run in range(len(FIELD_FACTORS))]
            if set(labels) <= set(runs):
                found[f"{level}_{name}"] = [runs[label] for label in labels]
    return found


class HighHarmonicsWorkChain(DynamicsWorkChain):
    """The light that a strong pulse makes the crystal emit."""

    experiment = "high_harmonics"

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the fields, the section `high_harmonics` and the emission."""
        super().define(spec)
        define_fields(spec, "The driving fields.")
        define_section(spec, "high_harmonics", HighHarmonicsParameters)
        spec.output_namespace("emission", valid_type=orm.ArrayData, help="The power spectrum of j(t), by `LEVEL`.")

    @classmethod
    def experiment_inputs(cls, settings: Settings) -> dict[str, Any]:
        """The fields and the section `high_harmonics`."""
        assert settings.high_harmonics
        return {"fields": fields_node(settings), "high_harmonics": orm.Dict(dump(settings.high_harmonics))}

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """One run with all the fields."""
        return emission_runs(inputs["fields"].get_list())

    def analyse(self, traces: Traces) -> None:
        """Return the emission of each level."""
        for level, runs in traces.items():
            self.out(f"emission.{level}", experiments.compute_emission(runs["main"], self.inputs.high_harmonics))


class PumpProbeWorkChain(DynamicsWorkChain):
    """The change of ε against photon energy and delay. W stays that of the ground state."""

    experiment = "pump_probe"
    needs_one_step = True

    @classmethod
    def define(cls, spec: Any) -> None:
        """Add the pump, the section `pump_probe` and the maps."""
        super().define(spec)
        define_fields(spec, "The pump.")
        define_section(spec, "pump_probe", PumpProbeParameters)
        spec.output_namespace("maps", valid_type=orm.ArrayData, help="ε and its change for each delay, by `LEVEL`.")

    @classmethod
    def experiment_inputs(cls, settings: Settings) -> dict[str, Any]:
        """The pump and the section `pump_probe`."""
        assert settings.pump_probe
        return {"fields": fields_node(settings), "pump_probe": orm.Dict(dump(settings.pump_probe))}

    @classmethod
    def planned_runs(cls, inputs: Any) -> Runs:
        """The pump, the probe, and both at each delay."""
        parameters = PumpProbeParameters.model_validate(inputs["pump_probe"].get_dict())
        if all(inputs["structure"].pbc):
            if parameters.substrate_index != 1 and not parameters.thickness_nm:
                raise ValueError("a substrate lies behind a film; give pump_probe.thickness_nm, or no substrate_index")
        elif parameters.thickness_nm:
            raise ValueError("pump_probe.thickness_nm is for a bulk crystal, and this one is a layer; remove it")
        return pump_probe_runs(inputs["fields"].get_list(), parameters)

    def analyse(self, traces: Traces) -> None:
        """Return the map of each level, with the delays whose runs succeeded."""
        planned, section = set(self.planned_runs(self.inputs)), self.inputs.pump_probe
        for level, runs in traces.items():
            failed = {run.removesuffix(experiments.MINOR) for run in planned - set(runs)}
            whole = {run: trace for run, trace in runs.items() if run.removesuffix(experiments.MINOR) not in failed}
            if {"pump", "probe"} <= set(whole) and any(run.startswith("d") for run in whole):
                table = experiments.tabulate_pump_probe(self.spectrum, pump_probe=section, **whole)
                self.out(f"maps.{level}", table)
