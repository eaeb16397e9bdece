"""The result files of a workflow, or of one of its results."""

import contextlib
import json
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from aiida import orm

from ...calculations.band_path import knows_mesh
from ...planning.settings import EXPERIMENTS
from ...views import plots, tables, zone
from ..case.description import as_yaml
from . import measured
from .summary import named, summarize

WORKFLOW_TYPES = [f"aiida.workflows:tdbse.{name}" for name in ("pipeline", *EXPERIMENTS)]
# Holds the UUID of the last workflow that was run or exported into a folder.
MARKER = ".workflow"
# A picture has at most this many excitons or times, and further pictures take the rest.
MOST_PANELS = 20


@dataclass(frozen=True)
class Result:
    """A picture and, unless it only redraws other tables, its CSV file."""

    name: str
    table: tables.Table | None
    draw: Callable[[], Any]


def prepare_folder(folder: Path) -> None:
    """Make the folder. Raises ValueError if it cannot be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"cannot write to the folder {folder}: {error.strerror}; choose another --output") from None


def require_workflow(node: Any) -> None:
    """Raise ValueError for a node that is no workflow of this plugin."""
    if node.process_type not in WORKFLOW_TYPES:
        raise ValueError(f"{node.pk} is not a pipeline or an experiment; `verdi process list -a` lists the workflows")


def failure_of(node: Any) -> str | None:
    """Why a workflow that has ended did not succeed."""
    if node.is_finished_ok:
        return None
    cause = (node.exception or node.process_status or "it was killed").strip().splitlines()[-1]
    return node.exit_message or f"The workflow stopped: {cause}."


def require_results(node: Any) -> None:
    """A workflow that failed at some points has the results of the others."""
    require_workflow(node)
    if not node.is_terminated:
        raise ValueError(f"workflow {node.pk} has not finished; follow it with `verdi process status {node.pk}`")
    if "quasiparticles" not in node.outputs:
        require_success(node)


def require_success(node: Any) -> None:
    """Raise ValueError with the reason, if the workflow failed."""
    if failure := failure_of(node):
        raise ValueError(f"{failure}\n`verdi process report {node.pk}` has the details.")


def mark(folder: Path, node: orm.Node) -> None:
    """Note in the folder which workflow wrote to it."""
    (folder / MARKER).write_text(f"{node.uuid}\n")


def marked(folder: Path) -> Any:
    """The workflow that last wrote to the folder, if this profile has it."""
    with contextlib.suppress(OSError, ValueError):
        filters = {"uuid": (folder / MARKER).read_text().strip()}
        return orm.QueryBuilder().append(orm.WorkChainNode, filters=filters).first(flat=True)


def export(node: Any, folder: Path, picture_format: str = "png") -> dict[str, Any]:
    """Write all files of a workflow, and return its summary."""
    summary = summarize(node)
    _remove_earlier_export(folder)
    summary["files"] = write(workflow_results(node, summary), folder, picture_format)
    if "parameters" in node.outputs:
        (folder / "converged.yaml").write_text(as_yaml(dict(sorted(node.outputs.parameters.items()))))
        summary["files"].append("converged.yaml")
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    mark(folder, node)
    return summary


def write(results: Iterator[Result], folder: Path, picture_format: str, with_tables: bool = True) -> list[str]:
    """Write the results, and return the names of their files."""
    written = []
    for result in results:
        if with_tables and result.table is not None:
            written.append(f"{result.name}.csv")
            tables.write_csv(folder / written[-1], result.table)
        written.append(f"{result.name}.{picture_format}")
        plots.save(result.draw(), folder / written[-1])
    return written


def workflow_results(node: Any, summary: dict[str, Any]) -> Iterator[Result]:
    """All tables and pictures of a workflow."""
    overlay = measured.measured_spectrum(node.inputs.measured) if "measured" in node.inputs else None
    marks = plots.Marks(summary["qp_direct_gap_ev"], summary["complete_to_ev"], overlay)
    if overlay and (compared := measured.comparison(node))[1]:
        thickness_a = node.inputs.measured.base.attributes.get("thickness_a")
        yield Result("measured", compared[0], partial(plots.measured, *compared, thickness_a))
    for port in ("quasiparticles", "sweep", "susceptibilities", "steps"):
        if port in node.outputs:
            yield from data_results(node.outputs[port], marks=marks)
    for port in ("spectra", "tensors", "excitons", "emission", "maps", "photoemission"):
        for name, each in named(node, port):
            yield from data_results(each, name, marks)
    kicks, traces, both_roads = dict(named(node, "spectra")), dict(named(node, "traces")), {}
    spectra = {name: tables.table_of(each) for name, each in kicks.items()}
    if len(spectra) > 1:
        yield Result("spectra", None, partial(plots.spectra, spectra, marks))
    for level, tensor in named(node, "equilibrium"):
        table = tables.table_of(tensor)
        yield Result(f"equilibrium-{level}", table, partial(plots.tensor, table, level, marks))
        if level in spectra:
            both_roads[level] = tables.table_of(traces[level]), spectra[level], table
    if both_roads:
        direction = kicks[next(iter(both_roads))].base.attributes.get("direction")
        yield Result("response", None, partial(plots.response, both_roads, direction))
    if "sweep" not in node.inputs and "harmonics" not in node.inputs:
        for name, trace in traces.items():
            # Runs that only serve a tensor or a map are not worth files of their own.
            if not name.endswith(("-x", "-y", "-z")) and ("pump_probe" not in node.inputs or name.endswith("-pump")):
                yield from data_results(trace, name)


def data_results(node: Any, label: str | None = None, marks: plots.Marks | None = None) -> Iterator[Result]:
    """`label` goes into the names; without it, the node's level does."""
    content, attributes = tables.content_of(node), node.base.attributes.all
    table, label = tables.table_of(node), label or attributes.get("level", "")
    name = f"{content}-{label}".rstrip("-")
    drawings = {
        "quasiparticles": lambda: plots.quasiparticles(table, attributes["valence_bands"]),
        "trace": lambda: plots.trace(table, label),
        "spectrum": lambda: plots.spectra({label: table}, marks),
        "tensor": lambda: plots.tensor(table, label, marks),
        "excitons": lambda: plots.excitons(table, label),
        "sweep": lambda: plots.sweep(table, attributes["axes"]),
        "susceptibilities": lambda: plots.susceptibilities(table),
        "emission": lambda: plots.emission(table, label),
        "pump-probe": lambda: plots.pump_probe(table, label),
        "photoemission": lambda: _draw_photoemission(node, label),
        "measured": lambda: plots.measured(table, {}, attributes["thickness_a"]),
        "convergence": lambda: plots.convergence(table, attributes["tolerance_ev"]),
    }
    yield Result(name, table, drawings[content or ""])
    if "occupations" in node.get_arraynames():
        occupations = tables.occupations_of(node)
        yield Result(f"occupations-{label}", occupations, partial(plots.occupations, occupations, label))
    if "carriers_percent" in node.get_arraynames():
        valleys = tables.valleys_of(node)
        yield Result(f"valleys-{label}", valleys, partial(plots.valleys, valleys, label))
    if content == "pump-probe" and "delta_r_over_r" in table:
        changes = {key: column for key, column in table.items() if not any(part in key for part in ("eps", "absorb"))}
        yield Result(f"reflectance-{label}", changes, partial(plots.reflectance, table, label))
    yield from _zone_results(node, label)
    if content == "sweep":
        axes = attributes["axes"]
        yield Result("sweep-traces", None, partial(plots.sweep_traces, table, axes, _trace_table))
        if plots.has_map(table, axes):
            yield Result("sweep-map", None, partial(plots.sweep_map, table, axes))


def _zone_results(node: Any, label: str) -> Iterator[Result]:
    """What can be drawn of a result along the path and over the zone."""
    arrays, bands = node.get_arraynames(), _band_table(node)
    if bands is None:
        return
    if "occupations" in arrays:
        table, plane = zone.carriers_over_zone(node, bands)
        draw = partial(plots.carriers_over_zone, plane=plane, name=label)
        yield from _pages(f"carriers-zone-{label}", table, "time_fs", draw)
    if not knows_mesh(bands):
        return
    if bands is node:
        table = zone.bands_on_path(bands)
        yield Result("bands", table, partial(plots.bands, table))
    elif tables.content_of(node) == "excitons" and "weights" in arrays:
        draw = partial(plots.excitons_on_bands, level=label)
        yield from _pages(f"exciton-bands-{label}", zone.excitons_on_path(node, bands), "exciton_ev", draw)
        table, plane = zone.excitons_over_zone(node, bands)
        draw = partial(plots.excitons_over_zone, plane=plane, level=label)
        yield from _pages(f"exciton-zone-{label}", table, "exciton_ev", draw)


def _pages(name: str, table: tables.Table, key: str, draw: Callable[[tables.Table], Any]) -> Iterator[Result]:
    """One CSV file, and as many pictures as the values of the column `key` need."""
    pages = np.unique(table[key], return_inverse=True)[1] // MOST_PANELS
    for page in range(pages.max() + 1):
        own = {column: values[pages == page] for column, values in table.items()}
        yield Result(f"{name}-{page + 1}" if page else name, None if page else table, partial(draw, own))


def _band_table(node: Any) -> Any:
    """That of the job behind a result, if it has one."""
    if isinstance(node, orm.BandsData):
        return node
    return node.creator.outputs.bands if node.creator and "bands" in node.creator.outputs else None


def _draw_photoemission(node: Any, label: str) -> Any:
    bands = _band_table(node.creator.inputs.trace) if node.creator else None
    along = zone.bands_on_path(bands) if bands is not None and knows_mesh(bands) else None
    arrays = {name: node.get_array(name) for name in node.get_arraynames()}
    return plots.photoemission(arrays, node.base.attributes.get("path_labels"), along, label)


def _trace_table(uuid: str) -> tables.Table:
    return tables.table_of(orm.load_node(uuid=uuid))


def _remove_earlier_export(folder: Path) -> None:
    """Otherwise another case's spectrum would pass for this one's."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        earlier = json.loads((folder / "summary.json").read_bytes())["files"]
        for file in folder.iterdir():
            if file.name in earlier and file.suffix in (".csv", ".png", ".pdf", ".svg"):
                file.unlink()
