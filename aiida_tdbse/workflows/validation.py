"""Whether the stages of a pipeline, to run or finished, fit together."""

from typing import Any

import numpy as np
from aiida import orm

from . import checks, lineage


def validate_pipeline(inputs: Any, _namespace: Any) -> str | None:
    try:
        _check_inputs(inputs)
    except ValueError as error:
        return str(error)
    return None


def _check_inputs(inputs: Any) -> None:
    jobs = {stage: lineage.job_of(f) for stage, f in lineage.with_ancestors(inputs.get("finished", {})).items()}
    used: dict[str, Any] = {}
    for stage in lineage.STAGES:
        given = inputs.get(stage)
        if given and stage in jobs:
            raise ValueError(f"the {stage} stage is finished and also has inputs; remove one of the two")
        if given or stage in jobs:
            used[stage] = given.get("pw", given) if given else jobs[stage].inputs
        elif stage != "g0w0":
            raise ValueError(f"give the inputs `{stage}`, or the folder `finished.{stage}`")
    if ("g0w0" in used) + sum(port in inputs["propagation"] for port in ("scissor", "quasiparticles")) != 1:
        raise ValueError("give exactly one of `g0w0`, `propagation.scissor` and `propagation.quasiparticles`")

    structure = inputs["structure"]
    if "scf" in jobs and not _same_crystal(structure, jobs["scf"].inputs.structure):
        raise ValueError("the finished stages belong to another structure; give theirs as `structure`")
    for stage in ("scf", "nscf"):
        valence_bands, functional = checks.check_crystal(structure, used[stage]["pseudos"])
        checks.check_method(used[stage]["parameters"].get("SYSTEM", {}), functional, with_g0w0="g0w0" in used)
    screening_bands, window = used["screening"]["parameters"]["bands"], used["kernel"]["parameters"]["bands"]
    checks.check_window(window, valence_bands, screening_bands)
    if screening_bands > (computed := used["nscf"]["parameters"]["SYSTEM"].get("nbnd", valence_bands)):
        raise ValueError(f"screening.bands is {screening_bands}, but the nscf has {computed}; run a larger nscf")
    corrected = used["g0w0"]["parameters"]["bands"] if "g0w0" in used else window
    if corrected[0] > window[0] or corrected[1] < window[1]:
        raise ValueError(f"G0W0 corrects bands {corrected}, but the kernel needs {window}; widen the former")


def _same_crystal(one: orm.StructureData, other: orm.StructureData) -> bool:
    a, b = one.get_ase(), other.get_ase()
    return list(a.numbers) == list(b.numbers) and np.allclose([*a.cell, *a.positions], [*b.cell, *b.positions])
