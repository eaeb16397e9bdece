"""Earlier results that equal what a stage or a run would compute."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from aiida import orm
from aiida.orm.implementation.utils import clean_value

from .. import __version__
from ..calculations.dynamics import QUASIPARTICLE_PORTS, corrections
from ..engine.parameters.stages import PropagationParameters
from . import lineage
from .runs import Fields, dump, parsed

PROPAGATION_CHAIN = "aiida.workflows:tdbse.propagation.base"


def digest(content: Any) -> str:
    """The same before and after the database has rounded its numbers."""
    return hashlib.sha256(json.dumps(clean_value(content), sort_keys=True).encode()).hexdigest()


def run_key(fields: Fields) -> str:
    return digest([dump(field) for field in parsed(fields)])


def equal_stage(candidates: Iterable[orm.RemoteData], stage: str, inputs: Mapping[str, Any]) -> orm.RemoteData | None:
    """A folder that a job with these inputs would fill alike."""
    same = _same_pw if stage in lineage.PW_STAGES else _same_job
    for folder in candidates:
        if lineage.kind_of(folder) == stage.removeprefix("fine_") and not lineage.is_gone(folder):
            code = inputs.get("pw", inputs)["code"]
            if code.computer in (None, folder.computer) and same(folder, inputs):
                return folder
    return None


def _same_pw(folder: orm.RemoteData, inputs: Mapping[str, Any]) -> bool:
    """More bands do no harm."""
    chain = lineage.job_of(folder).caller
    if chain is None or "pw" not in chain.inputs or "kpoints" not in chain.inputs or "kpoints" not in inputs:
        return False

    def physics(given: Any) -> tuple[int, str]:
        # A node that is not stored yet hands out its own dictionaries.
        pw, parameters = given["pw"], deepcopy(given["pw"]["parameters"].get_dict())
        pseudos = {kind: pseudo.md5 for kind, pseudo in pw["pseudos"].items()}
        parent = pw["parent_folder"].base.attributes.all if "parent_folder" in pw else None
        attributes = [node.base.attributes.all for node in (pw["structure"], given["kpoints"])]
        return parameters["SYSTEM"].pop("nbnd", 0), digest([parameters, pseudos, parent, attributes])

    (bands, earlier), (needed, wanted) = physics(chain.inputs), physics(inputs)
    # Only the scf's folder must outlive a stash: pw.x copies it.
    return bands >= needed and earlier == wanted and not (folder.is_cleaned and "parent_folder" not in inputs["pw"])


def _same_job(folder: orm.RemoteData, inputs: Mapping[str, Any]) -> bool:
    job = lineage.job_of(folder)
    parents = [parent.port for parent in job.process_class.parents]
    return (
        _is_current(job)
        and digest(job.inputs.parameters.get_dict()) == digest(inputs["parameters"].get_dict())
        and all(port in job.inputs and lineage.same_folder(job.inputs[port], inputs[port]) for port in parents)
    )


def known_traces(inputs: Mapping[str, Any]) -> dict[str, orm.ArrayData]:
    """The traces that exist for the kernel, quasiparticles and parameters of a propagation, by `LEVEL-run_key`."""

    def physics(given: Any) -> str:
        parameters = dump(PropagationParameters.model_validate(given["parameters"].get_dict()), "levels")
        return digest([parameters, corrections({port: given[port] for port in QUASIPARTICLE_PORTS if port in given})])

    query = orm.QueryBuilder().append(orm.RemoteData, filters={"id": inputs["kernel_folder"].pk}, tag="kernel")
    query.append(orm.WorkChainNode, with_incoming="kernel", filters={"process_type": PROPAGATION_CHAIN})
    known: dict[str, orm.ArrayData] = {}
    wanted = physics(inputs)
    for chain in query.all(flat=True):
        if _is_current(chain) and physics(chain.inputs.job) == wanted:
            known |= traces_of(chain)
    return known


def traces_of(chain: Any) -> dict[str, orm.ArrayData]:
    runs, traces = chain.inputs.job.runs.get_dict(), chain.outputs.traces if "traces" in chain.outputs else {}
    return {f"{level}-{run_key(runs[run])}": trace for level in traces for run, trace in traces[level].items()}


def _is_current(process: orm.ProcessNode) -> bool:
    """A later release may have corrected a result."""
    return process.base.attributes.get("version", {}).get("plugin") == __version__
