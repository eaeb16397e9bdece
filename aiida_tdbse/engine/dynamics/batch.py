"""Propagates runs that share a sector, a level and a time grid, so that the kernel acts on all of them at once."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from .. import units
from ..analysis.fields import Drive, unit_vector
from ..analysis.spectrum import UNALIASED_SHARE
from ..parameters.stages import PropagationParameters
from ..runtime.checkpoints import Arrays
from ..terms.base import Term
from ..terms.collisions import tail_warnings
from . import carriers, kicks
from .accuracy import KICK_TOLERANCE, WARNING_TOLERANCE, StepError, tolerance_of
from .cooling import LONGEST_STEP, Cooling, has_lost_coherence
from .integrator import Integrator
from .observables import Recorder
from .photoemission import Photoemission
from .timestep import TimeGrid, widest_transition

# How often the runs are checked, chosen for speed. Doubling it moves N_c of Si and the h-BN layer by under 1e-6 of
# itself, and changes no time step.
SAMPLES_PER_INSPECTION = 20
# The same for the long steps of `Cooling`. It only affects the speed.
LONG_STEPS_PER_INSPECTION = 12
# The arrays of the recorder, and those of the batch itself, that a checkpoint keeps.
RECORDED = ("series", "extremes", "drift_current", "drift_jumps")
OWN = ("snapshots", "snapshot_spins", "carriers", "kick_work", "kick_excitation", "stable", "given_up_at")
# A kick that excites a larger share of the electrons gets a warning: its nonlinear error is at least of that order.
# Up to ten times this share, it counts as weak for the time step. Both are chosen by judgement.
LINEAR_KICK_EXCITATION = 1e-5


@dataclass(frozen=True)
class Trace:
    """One run's arrays with their units, and its scalars."""

    arrays: dict[str, tuple[np.ndarray, str]]
    summary: dict[str, Any]


class Batch:
    """Runs that travel together, each with a drive of its own.

    The batch applies each kick at its sample, steps from sample to sample, and records the observables there. Every
    `SAMPLES_PER_INSPECTION` samples it checks that the runs are stable and their steps short enough.
    """

    def __init__(
        self, terms: list[Term], drives: list[Drive], grid: TimeGrid, parameters: PropagationParameters, threads: int
    ) -> None:
        self.terms, self.drives, self.grid = terms, drives, grid
        sector = terms[0].sector
        self.sector = sector
        self.integrator = Integrator(terms, grid.step_fs / units.TIME_FS, len(drives), threads)
        self.integrator.begin()
        self.recorder = Recorder(self.integrator, grid.samples)
        self.snapshot_samples = sorted({grid.sample_at(time) for time in parameters.occupations_at_fs})
        window = sector.model.window
        self.snapshots = np.zeros(
            (len(self.snapshot_samples), len(sector.model.geometry.mesh), window.stop - window.start, len(drives))
        )
        # NaN until they are recorded, which they are not in a checkpoint of format 1.
        self.snapshot_spins = np.full(self.snapshots.shape if sector.model.spins is not None else 0, np.nan, "float32")
        functionals = carriers.carrier_functionals(sector)
        self._carrier_functionals = functionals
        resolved = functionals[:, 0, :, 0].size > 1 and any(drive.waveforms for drive in drives)
        self.carriers = np.full((grid.samples * resolved, *functionals.shape[:-1], len(drives)), np.nan)
        self.photoemission = parameters.probes and Photoemission(self.integrator, grid, drives, parameters.probes)
        if self.photoemission:
            self.integrator.followers.append(self.photoemission.follow)
        self.kicks: dict[int, dict[int, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(3)))
        for run, drive in enumerate(drives):
            for kick in drive.kicks:
                strength = kick.strength_v_fs_m / (units.FIELD_V_M * units.TIME_FS)
                self.kicks[grid.sample_at(kick.time_fs)][run] += strength * unit_vector(kick.direction)
        # What kicks did, as [sample, run]: the energy they gave, and how far they were from linear.
        self.kick_work, self.kick_excitation = np.zeros((2, grid.samples, len(drives)))
        self.stable = np.ones(len(drives), dtype=bool)
        self.step_error = StepError(self.integrator)
        self.own_step = parameters.step_as is None
        self._pulse_tolerances = [tolerance_of(drive, parameters) for drive in drives]
        self.given_up_at = np.zeros(len(drives))  # the `excess` at which a run was found to need a shorter step
        self.next_sample = 0
        self.observed = {name: np.zeros((grid.samples, *now.shape)) for name, now in self._observe().items()}
        self._is_cooling = np.array(False)

    @property
    def progress(self) -> Arrays:
        """All that changes as the batch goes on."""
        return {
            "next_sample": np.array(self.next_sample),
            "state": self.integrator.state,
            **{name: getattr(self.recorder, name) for name in RECORDED},
            **{name: array for term in self.terms for name, array in term.memory.items()},
            **self.step_error.memory,
            **(self.photoemission.memory if self.photoemission else {}),
            **{name: getattr(self, name) for name in OWN},
            **(self.observed | {"is_cooling": self._is_cooling} if self.observed else {}),
        }

    def restore(self, progress: Arrays) -> None:
        """Go on from an earlier `progress`, if it has the same samples. Format 1 lacks some of the arrays."""
        if progress["series"].shape != self.recorder.series.shape:
            return
        self.integrator.set_state(progress["state"])
        for name, array in self.progress.items():
            array[...] = progress.get(name, array)
        self.next_sample = int(progress["next_sample"])

    @property
    def excess(self) -> np.ndarray:
        """The error that the step has left in each run, over the tolerance of the engine's own steps."""
        errors = self.step_error.final if self.next_sample == self.grid.samples else self.step_error.so_far
        return np.where(self.given_up_at > 0, self.given_up_at, errors / self._tolerances)

    @property
    def _tolerances(self) -> np.ndarray:
        only_kicks = np.array([not drive.waveforms for drive in self.drives])
        weak = self.kick_excitation.max(axis=0) < 10 * LINEAR_KICK_EXCITATION
        return np.where(only_kicks & weak, KICK_TOLERANCE, self._pulse_tolerances)

    def _judge_step(self) -> None:
        """Give up on the engine's own step as soon as a run has enough carriers to measure its error against."""
        self.step_error.inspect(SAMPLES_PER_INSPECTION * self.grid.sample_fs / units.TIME_FS)
        if self.own_step:
            excess = self.excess
            for run in np.flatnonzero(excess > 1):
                if self.drives[run].has_begun(self.next_sample * self.grid.sample_fs):
                    self.given_up_at[run] = excess[run]

    def propagate(self) -> Iterator[int]:
        """Run to the end, or until every run needs a shorter step, yielding the number of samples done now and then."""
        while self.next_sample < self.grid.samples and (self.stable & (self.given_up_at == 0)).any():
            with np.errstate(all="ignore"):
                if self._may_cool():
                    self._cool()
                else:
                    self._propagate_to(min(self.next_sample + SAMPLES_PER_INSPECTION, self.grid.samples))
                self.stable &= self.recorder.inspect(self.integrator.state)
                self._judge_step()
            yield self.next_sample

    def _may_cool(self) -> bool:
        """Whether the polarization has died, and no field or probe comes within the next long steps."""
        # A kick is read from small differences of the polarization, which only the full equation keeps.
        if self.kicks or "heat" not in self.observed or self.next_sample == self.grid.samples - 1:
            return False
        start_fs = self.next_sample * self.grid.sample_fs
        stop_fs = start_fs + LONG_STEPS_PER_INSPECTION * LONGEST_STEP * units.TIME_FS
        is_busy = any(drive.acts_between(start_fs, stop_fs) for drive in self.drives)
        is_busy |= bool(self.photoemission and self.photoemission.acts_between(start_fs, stop_fs))
        self._is_cooling[...] = not is_busy and (self._is_cooling or has_lost_coherence(self.integrator))
        return bool(self._is_cooling)

    def _cool(self) -> None:
        cooling = Cooling(self.integrator, self.drives[0], self.grid.sample_fs / units.TIME_FS)
        start, last = self.next_sample, self.grid.samples - 1
        stop = min(start + LONG_STEPS_PER_INSPECTION * cooling.stride, last)
        snapshots = [sample for sample in self.snapshot_samples if start < sample < stop]
        recorded = sorted({*range(start, stop, cooling.stride), *snapshots, stop})
        self.integrator.evaluate(None)
        self._record(start)
        for before, after in pairwise(recorded):
            cooling.advance(after - before)
            self.integrator.evaluate(None)
            self._record(after)
            self._fill_between(before, after)
        self.next_sample = stop + (stop == last)

    def _fill_between(self, before: int, after: int) -> None:
        """Join two records by straight lines. What is left of the polarization no longer oscillates."""
        recorder, span = self.recorder, slice(before, after + 1)
        for series in (recorder.series, recorder.drift_current, self.carriers, *self.observed.values()):
            if series.size:
                series[span] = np.linspace(series[before], series[after], after - before + 1)
        step = (after - before) * self.grid.sample_fs / units.TIME_FS
        recorder.current[span] = (recorder.polarization[after] - recorder.polarization[before]) / step

    def _propagate_to(self, stop: int) -> None:
        integrator = self.integrator
        steps = self.grid.steps_per_sample
        half_steps = np.arange(2 * steps * self.next_sample, 2 * steps * stop + 1)
        fields: Any = [None] * len(half_steps)
        times_fs = half_steps * (self.grid.step_fs / 2)
        if any(drive.acts_between(times_fs[0], times_fs[-1]) for drive in self.drives):
            fields = np.stack([drive(times_fs) for drive in self.drives], axis=-1) / units.FIELD_V_M
        now = 0
        for sample in range(self.next_sample, stop):
            if sample in self.kicks:
                self._kick(sample, fields[now])
            integrator.evaluate(fields[now])
            self._record(sample)
            for step in range(steps if sample < self.grid.samples - 1 else 0):
                if step:
                    integrator.evaluate(fields[now])
                integrator.finish_step(fields[now + 1], fields[now + 2])
                now += 2
        self.next_sample = stop

    def _observe(self) -> Arrays:
        return {name: now for term in self.terms for name, now in term.observe().items()}

    def _record(self, sample: int) -> None:
        state = self.integrator.state
        self.recorder.record(sample)
        for name, now in self._observe().items():
            self.observed[name][sample] = now
        if self.carriers.size:
            self.carriers[sample] = np.tensordot(self._carrier_functionals, state, axes=1)
        if self.photoemission:
            self.photoemission.record(sample)
        if sample in self.snapshot_samples:
            index = self.snapshot_samples.index(sample)
            self.snapshots[index] = carriers.occupations(self.sector, state)
            if self.snapshot_spins.size:
                self.snapshot_spins[index] = carriers.occupation_spins(self.sector, state)

    def _kick(self, sample: int, field: np.ndarray | None) -> None:
        """Apply the kicks of one sample, and keep the energy that they give and the electrons that they excite.

        To lowest order, the impulse A moves Σ_cv |A·r_cv|² electrons of each spin across the gap at each k.
        """
        integrator, recorder = self.integrator, self.recorder
        integrator.evaluate(field)
        recorder.record(sample)
        self.kick_work[sample] = -recorder.energy[sample]
        for run, impulse in self.kicks[sample].items():
            recorder.drift_jumps[sample, :, run] = kicks.kick(integrator, run, impulse)
            generator_w = self.sector.model.dipoles[self.sector.entry_w] @ impulse
            excitation = self.sector.weight_w @ (generator_w**2 * self.sector.across_gap_w) / 2
            self.kick_excitation[sample, run] = excitation / self.sector.model.window.valence_bands
        integrator.evaluate(field)
        recorder.record(sample)
        self.kick_work[sample] += recorder.energy[sample]

    def trace(self, run: int) -> Trace:
        """The results of one run, in the units of the result files.

        The intraband motion has a current but no dipole, so the polarization gains the time integral of that current.
        The absorbed energy per cell is Ω ∫ E·j dt plus the work of the kicks, and the fluence is ε₀c ∫ E² dt.
        """
        recorder, geometry, times_fs = self.recorder, self.sector.model.geometry, self.grid.times_fs
        field_v_m = self.drives[run](times_fs)
        drift = recorder.drift_current[..., run]
        current = recorder.current[..., run] + drift
        sample = self.grid.sample_fs / units.TIME_FS
        # Euler-Maclaurin's first term makes the trapezoid rule accurate at the harmonics too.
        bend = np.gradient(drift, axis=0) * sample / 12
        polarization = recorder.polarization[..., run] + running_integral(drift, sample) - (bend - bend[0])
        polarization += recorder.drift_jumps[..., run].cumsum(axis=0)
        power = geometry.crystal.volume * (field_v_m / units.FIELD_V_M * current).sum(axis=1)
        work = running_integral(power, sample) + self.kick_work[:, run].cumsum()
        fluence = units.SQUARED_FIELD_MJ_CM2 * running_integral((field_v_m**2).sum(axis=1), self.grid.sample_fs)
        arrays = {
            "time_fs": (times_fs, "fs"),
            "field_v_m": (field_v_m, "V/m"),
            "polarization_c_m2": (polarization * units.POLARIZATION_C_M2, "C/m^2"),
            "current_a_m2": (current * units.CURRENT_A_M2, "A/m^2"),
            "nc_percent": (100 * recorder.excited[:, run], "%"),
            "fluence_mj_cm2": (fluence, "mJ/cm^2"),
            "absorbed_ev": (work * units.HARTREE_EV, "eV"),
            "energy_ev": (recorder.energy[:, run] * units.HARTREE_EV, "eV"),
        }
        if "heat" in self.observed:
            arrays["lattice_ev"] = (running_integral(self.observed["heat"][:, run], sample) * units.HARTREE_EV, "eV")
        if "gap_shift" in self.observed:
            arrays["gap_shift_ev"] = (self.observed["gap_shift"][:, run] * units.HARTREE_EV, "eV")
        if "displacements" in self.observed:
            moves_tx = 100 * units.BOHR_ANGSTROM * self.observed["displacements"][..., run]
            arrays["displacements_pm"] = (moves_tx.reshape(len(moves_tx), -1, 3).astype(np.float32), "pm")
        if self.snapshot_samples:
            window = self.sector.model.window
            arrays |= {
                "occupations": (self.snapshots[..., run], "1"),
                "occupation_time_fs": (times_fs[self.snapshot_samples], "fs"),
                "occupation_kpoints": (geometry.mesh.points, "crystal"),
                "occupation_bands": (np.arange(window.start, window.stop) + 1, "1"),
            }
        if self.snapshot_spins.size and not np.isnan(self.snapshot_spins[..., run]).any():
            arrays["occupation_spin_z"] = (self.snapshot_spins[..., run], "hbar")
        if self.carriers.size and self.drives[run].waveforms and not np.isnan(self.carriers[..., run]).any():
            arrays["carriers_percent"] = (100 * self.carriers[..., run], "%")
        if self.photoemission:
            arrays["photoemission"] = (self.photoemission.intensity[run], "1/eV")
            arrays["photoemission_energy_ev"] = (self.photoemission.energies_ev, "eV")
        warnings = self.drives[run].warnings() + self._step_warnings(run)
        if "heat" in self.observed and self.drives[run].waveforms:
            warnings += tail_warnings(arrays["absorbed_ev"][0], arrays["lattice_ev"][0])
        excitation = self.kick_excitation[:, run].max()
        if excitation > LINEAR_KICK_EXCITATION:
            warnings.append(
                f"A kick excites {excitation:.1e} of the electrons, too many for a linear spectrum. "
                f"Divide strength_v_fs_m by {np.ceil(np.sqrt(excitation / LINEAR_KICK_EXCITATION)):.0f} or more."
            )
        figures: dict[str, float] = {}
        for own_figures, own_warnings in (term.report(run) for term in self.terms):
            figures |= own_figures
            warnings += own_warnings
        summary = {
            **figures,
            "fields": self.drives[run].describe(),
            "step_as": round(self.grid.step_fs * 1000, 9),
            "step_error": float(self.step_error.final[run]),
            "final_nc_percent": float(arrays["nc_percent"][0][-1]),
            **recorder.diagnostics(run),
            "symmetries": len(self.sector.operations),
            "warnings": warnings,
        }
        return Trace(arrays, summary)

    def _step_warnings(self, run: int) -> list[str]:
        error = self.step_error.final[run]
        start = f"The time step of {self.grid.step_fs * 1000:g} as is too long"
        advice = "Remove step_as, so that the engine chooses it"
        if error > max(WARNING_TOLERANCE, self._tolerances[run]):
            return [f"{start}: N_c is wrong by {error:.0%} or so. {advice}."]
        turns = widest_transition(self.terms) * self.grid.sample_fs / units.TIME_FS / (2 * np.pi)
        if self.drives[run].kicks and turns > 1 - UNALIASED_SHARE:
            return [f"{start} for the widest transitions, which appear as false lines in the spectrum. {advice}."]
        return []


def running_integral(values: np.ndarray, step: float) -> np.ndarray:
    """The integral up to each sample by the trapezoid rule, which is exact over a whole pulse that they resolve."""
    return step * (np.cumsum(values, axis=0) - (values + values[0]) / 2)
