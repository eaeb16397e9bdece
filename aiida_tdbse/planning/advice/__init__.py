"""The warnings that need no results: before pw.x from a study, and afterwards from what a workflow has stored."""

from contextlib import suppress
from typing import Any

from ...calculations.starting_points import crystal_of
from ..refusals import checks
from ..runs import dump
from ..study import Study, resolve_study
from . import spin_orbit
from .crystal import about_cell, about_mesh
from .lasers import about_experiment
from .shells import about_shells

_SECTIONS = ("sweep", "harmonics", "pump_probe")


def for_study(study: Study) -> list[str]:
    """What to tell the user before anything runs."""
    settings = study.settings
    sections = dump(settings) if settings.propagates else {}
    fields = [] if settings.harmonics else sections.get("fields", [])
    has_g0w0 = settings.quasiparticles.method == "g0w0"
    found = [*about_cell(study.structure), *_about_stages(study, has_g0w0), *about_experiment([fields], sections)]
    return list(dict.fromkeys([*found, *spin_orbit.advice(study), *checks.advice(settings)]))


def for_workflow(node: Any) -> list[str]:
    """The same for a workflow with a kernel, but for the warnings about a run's length, which its results bring."""
    inputs, found = node.inputs, about_cell(node.inputs.structure)
    # Stages that were put together by hand may make no study.
    with suppress(ValueError):
        folders = dict(node.outputs.folders)
        found += _about_stages(resolve_study(None, None, {}, finished=folders), "g0w0" in folders)
    found += spin_orbit.advice_on_folder(node.outputs.folders.nscf)
    runs = [inputs.fields.get_list()] if "fields" in inputs else []
    sections = {name: inputs[name].get_dict() for name in _SECTIONS if name in inputs}
    if "propagation" in inputs and "parameters" in inputs.propagation:
        sections["propagation"] = inputs.propagation.parameters.get_dict()
        runs += inputs.propagation.runs.get_dict().values() if "runs" in inputs.propagation else ()
    return list(dict.fromkeys([*found, *about_experiment(runs, sections)]))


def _about_stages(study: Study, has_g0w0: bool) -> list[str]:
    found = about_mesh(study.structure, study.kernel_mesh, "dft.kmesh")
    if study.screening_mesh != study.kernel_mesh:
        found += about_mesh(study.structure, study.screening_mesh, "screening.kmesh")
    cutoff_ry, shortest_ry = study.settings.screening.cutoff_ry, checks.shortest_g_ry(crystal_of(study.structure))
    if cutoff_ry is not None and cutoff_ry < shortest_ry:
        found.append(
            f"screening.cutoff_ry {cutoff_ry:g} holds no G vector but zero, since the shortest has {shortest_ry:.3g} "
            "Ry. The screening then has no local fields. Raise the cut-off well above that."
        )
    return found + (about_shells(study) if has_g0w0 else [])
