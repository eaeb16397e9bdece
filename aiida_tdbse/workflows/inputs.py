"""From a protocol to the inputs of a pipeline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from aiida import orm

from ..engine.parameters.base import Model
from . import checks, espresso, lineage, protocols
from .pseudos import from_family
from .settings import ScissorMethod, Settings

WALL_SECONDS = 12 * 3600


def pipeline_inputs(
    pw_code: orm.AbstractCode,
    engine_code: orm.AbstractCode,
    structure: orm.StructureData,
    protocol: str | None,
    overrides: Mapping[str, Any],
    pseudos: str | Mapping[str, Any] | None,
    cores: int,
    options: Mapping[str, Mapping[str, Any]],
    finished: Mapping[str, orm.RemoteData],
) -> dict[str, Any]:
    """See `PipelineWorkChain.get_builder_from_protocol`."""
    recipe = protocols.load_protocol(protocol)
    finished = lineage.with_ancestors(finished)
    if pseudos is None and "scf" in finished:
        pseudos = dict(lineage.job_of(finished["scf"]).inputs.pseudos)
    if not isinstance(pseudos, Mapping):
        pseudos, cutoff_ry = from_family(pseudos or recipe["pseudo_family"], structure)
        recipe["cutoff_ry"] = cutoff_ry or recipe["cutoff_ry"]
    valence_bands, functional = checks.check_crystal(structure, pseudos)
    inherited = _inherited(finished)
    settings = protocols.resolve(recipe, protocols.merge(inherited, overrides), np.array(structure.cell), valence_bands)
    _check_unchanged(settings, inherited)
    checks.check_window(settings.kernel.bands, valence_bands, settings.screening.bands)
    checks.check_method({}, functional, with_g0w0=settings.quasiparticles.method == "g0w0")
    checks.check_basis(settings, structure.get_cell_volume())

    def pw(parameters: dict[str, Any]) -> dict[str, Any]:
        ranks = 1 if pw_code.with_mpi is False else min(cores, espresso.most_pools(structure, settings.dft))
        job: dict[str, Any] = {
            "code": pw_code,
            "pseudos": {kind: pseudos[kind] for kind in structure.get_kind_names()},
            "parameters": orm.Dict(parameters),
            "parallelization": orm.Dict({"npool": ranks}),
            "metadata": metadata(parameters["CONTROL"]["calculation"], ranks, 1, withmpi=pw_code.with_mpi is not False),
        }
        resources = job["metadata"]["options"]["resources"]
        if resources.get("num_machines", 1) * resources.get("num_mpiprocs_per_machine", 1) % ranks:
            del job["parallelization"]
        return {"pw": job, "kpoints": kpoints, "max_iterations": orm.Int(3)}

    def engine(stage: str, parameters: dict[str, Any]) -> dict[str, Any]:
        return {"code": engine_code, "parameters": orm.Dict(parameters), "metadata": metadata(stage, 1, cores)}

    def metadata(stage: str, ranks: int, threads: int, **more: Any) -> dict[str, Any]:
        resources = {"num_machines": 1, "num_mpiprocs_per_machine": ranks, "num_cores_per_mpiproc": threads}
        defaults = {"resources": resources, "max_wallclock_seconds": WALL_SECONDS, **more}
        return {"options": {**defaults, **options.get("all", {}), **options.get(stage, {})}}

    if unknown := set(options) - {"all", "propagation", *lineage.STAGES}:
        raise ValueError(f"`options` maps a stage, or 'all', to its options; '{unknown.pop()}' is not a stage")
    kpoints = espresso.mesh(settings.dft)
    inputs: dict[str, Any] = {
        "scf": pw(espresso.scf_parameters(settings.dft, valence_bands, len(structure.sites))),
        "nscf": pw(espresso.nscf_parameters(settings.dft, settings.screening.bands)),
        "screening": engine("screening", _dump(settings.screening)),
        "kernel": engine("kernel", _dump(settings.kernel)),
        "propagation": engine("propagation", _dump(settings.propagation)),
    }
    inputs["propagation"]["runs"] = orm.Dict({"main": [_dump(field) for field in settings.fields]})
    quasiparticles = {key: value for key, value in _dump(settings.quasiparticles).items() if key != "method"}
    if isinstance(settings.quasiparticles, ScissorMethod):
        inputs["propagation"]["scissor"] = orm.Dict(quasiparticles)
    else:
        inputs["g0w0"] = engine("g0w0", {"bands": list(settings.kernel.bands), **quasiparticles})
    return {
        **{stage: values for stage, values in inputs.items() if stage not in finished},
        "structure": structure,
        "spectrum": orm.Dict(_dump(settings.spectrum)),
        "finished": finished,
    }


def _dump(model: Model) -> dict[str, Any]:
    return model.model_dump(mode="json", exclude_none=True)


def _inherited(finished: Mapping[str, orm.RemoteData]) -> dict[str, Any]:
    """The settings that finished stages have fixed."""
    used = {stage: lineage.job_of(folder).inputs for stage, folder in finished.items()}
    fixed: dict[str, Any] = {
        stage: used[stage].parameters.get_dict() for stage in ("screening", "kernel") if stage in used
    }
    if "screening" in fixed:
        fixed["screening"].setdefault("q0_direction", None)
    if "g0w0" in used:
        fixed["quasiparticles"] = {"method": "g0w0", "exchange_cutoff_ry": None} | used["g0w0"].parameters.get_dict()
        fixed.setdefault("kernel", {}).setdefault("bands", fixed["quasiparticles"]["bands"])
        del fixed["quasiparticles"]["bands"]
    if "scf" in used:
        fixed["dft"] = {"cutoff_ry": used["scf"].parameters["SYSTEM"]["ecutwfc"]}
    if "nscf" in used:
        kmesh, offset = used["nscf"].kpoints.get_kpoints_mesh()
        fixed["dft"] |= {"kmesh": kmesh, "kshift": [round(2 * part) for part in offset]}
    return fixed


def _check_unchanged(settings: Settings, inherited: Mapping[str, Any]) -> None:
    resolved = settings.model_dump(mode="json")
    for section, values in inherited.items():
        for key, value in values.items():
            if resolved[section].get(key) != value:
                raise ValueError(f"a finished stage has fixed {section}.{key} at {value}; start from an earlier stage")
