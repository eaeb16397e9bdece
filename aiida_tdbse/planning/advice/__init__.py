"""The warnings that need no results: before pw.x from a study, and afterwards from what a workflow has stored.

Start at `for_study`. Each other module warns about one subject.
"""

from contextlib import suppress
from typing import Any

from ...calculations.starting_points import crystal_of
from ...engine.parameters.propagation import PropagationParameters
from ..experiment import Experiment
from ..refusals import checks
from ..resolve import resolve_study
from ..settings import SELF_ENERGIES, levels_among, self_energy_among
from ..study import Study
from . import spin_orbit
from .carriers import about_coherence
from .crystal import about_axes, about_cell, about_dipole, about_mesh
from .durations import about_duration
from .lasers import about_experiment
from .magnets import about_magnet
from .phonons import about_damping, about_forces, about_screening, about_surroundings, about_valleys
from .shells import about_shells


def for_study(study: Study) -> list[str]:
    """What to tell the user before anything runs."""
    settings = study.settings
    found = about_cell(study.structure) + _about_stages(study, settings.quasiparticles.method in SELF_ENERGIES)
    found += [] if study.finished else about_axes(study.structure, study.screening_mesh)
    found += about_experiment(settings.plan) if settings.propagates or settings.follows_excitons else []
    found += about_coherence(settings.propagation, bool(settings.phonons)) if settings.propagates else []
    if settings.phonons:
        propagated, solved = (
            settings.propagation.levels * settings.propagates,
            settings.bse.levels if settings.bse else [],
        )
        found += about_damping(propagated, solved, settings.scatters_excitons)
        found += about_surroundings(bool(settings.environment))
    return list(dict.fromkeys([*study.notes, *found, *spin_orbit.advice(study), *about_duration(settings)]))


def for_workflow(node: Any) -> list[str]:
    """The same for a workflow with a kernel, but for the warnings about a run's length, which its results bring."""
    inputs = node.inputs
    found = about_cell(inputs.structure)
    # Stages that were put together by hand may make no study.
    with suppress(ValueError):
        folders = dict(node.outputs.folders)
        found += _about_stages(resolve_study(None, None, {}, finished=folders), bool(self_energy_among(folders)))
    found += spin_orbit.advice_on_folder(node.outputs.folders.nscf)
    if "phonons" in inputs:
        found += about_forces(node.outputs.folders.lattice)
        summaries = node.outputs.summaries
        if "exciton_phonons" in summaries:
            found += about_valleys(summaries.kernel.get_dict() | summaries.bse.get_dict())
        if all(inputs.structure.pbc) and "phonons" in summaries:
            gaps = summaries.kernel.get_dict() | summaries.phonons.get_dict()
            found += about_screening(summaries.lattice.get_dict(), gaps)
        propagated, solved = (levels_among(inputs, stage) for stage in ("propagation", "bse"))
        found += about_damping(propagated, solved, "exciton_phonons" in inputs)
        found += about_surroundings("environment" in inputs)
    if "propagation" in inputs:
        parameters = PropagationParameters.model_validate(inputs.propagation.parameters.get_dict())
        found += about_coherence(parameters, "phonons" in inputs)
    if experiment := node.process_class.experiment:
        found += about_experiment(experiment.of_inputs(inputs))
    elif "propagation" in inputs and "runs" in inputs.propagation:
        fields = [field for run in inputs.propagation.runs.get_dict().values() for field in run]
        found += about_experiment(Experiment(None, fields, inputs.propagation.parameters.get_dict()))
    return list(dict.fromkeys(found))


def _about_stages(study: Study, has_self_energy: bool) -> list[str]:
    found = about_magnet(study) + about_dipole(study) + about_mesh(study.structure, study.kernel_mesh, "dft.kmesh")
    if study.screening_mesh != study.kernel_mesh:
        found += about_mesh(study.structure, study.screening_mesh, "screening.kmesh")
    cutoff_ry = study.settings.screening.cutoff_ry
    shortest_ry = checks.shortest_g_ry(crystal_of(study.structure))
    if cutoff_ry is not None and cutoff_ry < shortest_ry:
        found.append(
            f"screening.cutoff_ry {cutoff_ry:g} holds no G vector but zero, since the shortest has {shortest_ry:.3g} "
            "Ry. The screening then has no local fields. Raise the cut-off well above that."
        )
    return found + (about_shells(study) if has_self_energy else [])
