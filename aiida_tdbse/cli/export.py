"""The result files of a finished pipeline."""

import contextlib
import json
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm

from ..workflows.pipeline import ENGINE_STAGES, PipelineWorkChain
from . import plots

Table = dict[str, np.ndarray]


def prepare_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to the folder {folder}: {error.strerror}; choose another --output") from None


def require_results(node: Any) -> None:
    if node.process_type != PipelineWorkChain.build_process_type():
        raise ValueError(f"{node.pk} is not a pipeline; `verdi process list -a -L PipelineWorkChain` lists those")
    if not node.is_terminated:
        raise ValueError(f"workflow {node.pk} has not finished; follow it with `verdi process status {node.pk}`")
    if not node.is_finished_ok:
        cause = (node.exception or node.process_status or "it was killed").strip().splitlines()[-1]
        reason = node.exit_message or f"The workflow stopped: {cause}."
        raise ValueError(f"{reason}\n`verdi process report {node.pk}` has the details.")


def export(node: Any, folder: Path) -> dict[str, Any]:
    """Write all files, and return the summary."""
    outputs = node.outputs
    summary = _summary(node)
    _remove_earlier_export(folder)
    written: list[str] = []

    def path(name: str) -> Path:
        written.append(name)
        return folder / name

    bands = _quasiparticles(outputs.quasiparticles, outputs.folders.kernel.creator.inputs.parameters["bands"])
    _write_csv(path("quasiparticles.csv"), bands)
    plots.quasiparticles(path("quasiparticles.png"), bands, summary["valence_bands"])
    for name, trace in _named(outputs.traces):
        table = _trace(trace)
        _write_csv(path(f"trace-{name}.csv"), table)
        plots.trace(path(f"trace-{name}.png"), table, name)
    spectra = {}
    for name, spectrum in _named(outputs.spectra if "spectra" in outputs else {}):
        spectra[name] = {column: spectrum.get_array(column) for column in ("energy_ev", "eps_re", "eps_im")}
        _write_csv(path(f"spectrum-{name}.csv"), spectra[name])
        plots.spectra(path(f"spectrum-{name}.png"), {name: spectra[name]}, summary["qp_direct_gap_ev"])
    if len(spectra) > 1:
        plots.spectra(path("spectra.png"), spectra, summary["qp_direct_gap_ev"])
    summary["files"] = written
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return summary


def _remove_earlier_export(folder: Path) -> None:
    """Otherwise another case's spectrum would pass for this one's."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "summary.json").read_bytes())["files"]
        for pattern in ("trace-*", "spectrum-*", "spectra.png"):
            for file in folder.glob(pattern):
                if file.name in earlier:
                    file.unlink()


def _named(by_level: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, Any]]:
    for level, runs in sorted(by_level.items()):
        for run, node in sorted(runs.items()):
            yield level if run == "main" else f"{level}-{run}", node


def _summary(node: Any) -> dict[str, Any]:
    summaries = node.outputs.summaries
    stages = {stage: summaries[stage].get_dict() for stage in ENGINE_STAGES if stage in summaries}
    traces = {name: trace.base.attributes.all for name, trace in _named(node.outputs.traces)}
    warnings = [warning for source in (*stages.values(), *traces.values()) for warning in source["warnings"]]
    if "spectra" not in node.outputs and any(f["kind"] == "kick" for t in traces.values() for f in t["fields"]):
        warnings.append("There is no spectrum, because the kick is not the only field.")
    return {
        "uuid": node.uuid,
        "pk": node.pk,
        "formula": node.inputs.structure.get_formula(),
        **{
            key: stages["screening"][key]
            for key in ("valence_bands", "ks_gap_ev", "ks_direct_gap_ev", "epsilon_infinity")
        },
        **{key: stages["propagation"][key] for key in ("qp_gap_ev", "qp_direct_gap_ev")},
        "warnings": list(dict.fromkeys(warnings)),
        "seconds": {stage: values["seconds"] for stage, values in stages.items()},
        "stages": {stage: _without(values, "warnings", "seconds") for stage, values in stages.items()},
        "traces": {
            name: _without(values, "warnings", "units", "first_field", "array|") for name, values in traces.items()
        },
    }


def _without(values: Mapping[str, Any], *prefixes: str) -> dict[str, Any]:
    return {key: value for key, value in sorted(values.items()) if not key.startswith(prefixes)}


def _quasiparticles(table: orm.BandsData, window: list[int]) -> Table:
    numbers = table.get_array("band_numbers")
    kept = (window[0] <= numbers) & (numbers <= window[1])
    kpoints = np.repeat(table.get_array("kpoints"), kept.sum(), axis=0)
    return {
        **{f"k{axis + 1}": kpoints[:, axis].round(8) for axis in range(3)},
        "band": np.resize(numbers[kept], len(kpoints)),
        "ks_ev": table.get_array("ks_ev")[:, kept].ravel().round(6),
        "qp_ev": table.get_array("bands")[:, kept].ravel().round(6),
    }


def _trace(trace: orm.ArrayData) -> Table:
    def components(symbol: str, name: str, unit: str) -> Table:
        return {f"{symbol}{axis}_{unit}": v for axis, v in zip("xyz", trace.get_array(f"{name}_{unit}").T, strict=True)}

    return {
        "time_fs": trace.get_array("time_fs"),
        **components("p", "polarization", "c_m2"),
        "nc_percent": trace.get_array("nc_percent"),
        **components("e", "field", "v_m"),
        **components("j", "current", "a_m2"),
        **{name: trace.get_array(name) for name in ("fluence_mj_cm2", "absorbed_ev", "energy_ev")},
    }


def _write_csv(path: Path, table: Table) -> None:
    rows = np.column_stack(list(table.values())) + 0.0  # Turns -0 into 0.
    np.savetxt(path, rows, fmt="%.9g", delimiter=",", header=",".join(table), comments="")
