"""One case over many structures."""

import hashlib
import json
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click
from aiida import orm
from aiida.common import NotExistent
from aiida.engine import ProcessBuilder, submit
from ase import Atoms

from ... import __version__
from ...calculations.jobs import failures
from ...calculations.jobs.revisions import is_outdated
from ...formats.structures.reader import read_structure
from ...planning import advice
from ...planning.finished import reuse
from ...planning.inputs import Jobs
from ...planning.refusals import ground_state_checks
from ...views import tables
from ...workflows.pipeline import PipelineWorkChain
from ..progress import foreground
from ..results import export, page
from ..results.summary import summarize
from . import launch
from .file import Case

KEY_EXTRA = "tdbse_batch_key"
STRUCTURE_NAMES = r"(?i).*\.(cif|xyz|extxyz|vasp|poscar|traj|xsf|cell|pwi)|(.*[._-])?(POSCAR|CONTCAR)([._-].*)?"
GAPS = ("ks_gap_ev", "ks_direct_gap_ev", "qp_gap_ev", "qp_direct_gap_ev")
EXCITONS = {
    "lowest_exciton_ev": "lowest_ev",
    "bright_exciton_ev": "first_bright_ev",
    "binding_ev": "first_bright_binding_ev",
}
ERRORS = {
    "gap_error_ev": "gap_ev",
    "exciton_error_ev": "exciton_ev",
    "binding_error_ev": "binding_ev",
    "spectrum_error": "spectrum_l1",
    "edge_error": "edge_l1",
}
# Running such a crystal again would change nothing.
_UNSUPPORTED = [PipelineWorkChain.exit_codes[label].status for label in ("ERROR_METAL", "ERROR_MAGNET")]


@dataclass
class Material:
    """One structure of a batch, and its workflow once it has one."""

    name: str
    source: Path | orm.StructureData
    formula: str = ""
    node: Any = None
    refusal: str | None = None
    is_reported: bool = False
    row: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """One of waiting, refused, running, failed and done."""
        if self.refusal or self.node is None:
            return "refused" if self.refusal else "waiting"
        return "done" if self.node.is_finished_ok else "failed" if self.node.is_terminated else "running"

    @property
    def reason(self) -> str:
        """Why it was refused or has failed, in one line."""
        return " ".join((export.failure_of(self.node) if self.status == "failed" else self.refusal or "").split())  # type: ignore[union-attr]


def in_folder(folder: Path) -> list[Material]:
    """The files whose names are those of structures, in order."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and re.fullmatch(STRUCTURE_NAMES, path.name))
    if not files:
        raise ValueError(f"{folder} holds no structure; name them *.cif, *.xyz, *.vasp or POSCAR*")
    return [Material(path.name, path) for path in files]


def in_group(label: str) -> list[Material]:
    """The structures of an AiiDA group, oldest first."""
    try:
        nodes = sorted(orm.load_group(label).nodes, key=lambda node: node.pk)
    except NotExistent:
        raise ValueError(f"there is no group '{label}'; `verdi group list` shows those that there are") from None
    if not (structures := [node for node in nodes if isinstance(node, orm.StructureData)]):
        raise ValueError(f"the group '{label}' holds no StructureData; add some with `verdi group add-nodes`")
    return [
        Material(re.sub(r"[^\w.+-]", "_", f"{each.label or each.get_formula()}-{each.pk}"), each) for each in structures
    ]


class Batch:
    """Runs a case for each material, `limit` at a time, and keeps their table in `output` up to date."""

    def __init__(self, case: Case, jobs: Jobs, materials: list[Material], limit: int, output: Path) -> None:
        if case.sources.save_folder:
            raise ValueError("a batch runs pw.x for each structure; remove `save_folder`")
        # The table needs each material's excitons, unless the case stops before them.
        self.case = case if "bands" in case.overrides else replace(case, overrides={"bse": {}} | case.overrides)
        self.jobs, self.materials, self.limit, self.output = jobs, materials, limit, output
        self._in_daemon = False

    def run(self, in_daemon: bool) -> None:
        """Return when every material has ended."""
        self._in_daemon = in_daemon
        try:
            if not in_daemon:
                foreground.run_many(self._top_up)
            while in_daemon and self._top_up(submit):
                time.sleep(max(2, self.limit / 2))  # Each running workflow costs a few queries.
        finally:
            self._write_table()

    def _top_up(self, start: Callable[[ProcessBuilder], orm.ProcessNode]) -> bool:
        """Report what has ended, start what the limit allows, and tell whether any work is left."""
        running = sum(not each.is_reported and each.status == "running" for each in self.materials)
        for material in self.materials:
            if material.node is None and not material.refusal and running < self.limit:
                try:
                    self._start(material, start)
                except ValueError as error:
                    material.refusal = str(error)
                running += material.status == "running"
            if not material.is_reported and material.status not in ("waiting", "running"):
                self._report(material)
        return not all(each.is_reported for each in self.materials)

    def _start(self, material: Material, start: Callable[[ProcessBuilder], orm.ProcessNode]) -> None:
        stored = material.source if isinstance(material.source, orm.StructureData) else None
        if stored:
            ground_state_checks.check_ordered(stored)
        notes: list[str] = []
        pbc = self.case.sources.pbc
        atoms: Atoms = stored.get_ase() if stored else read_structure(material.source, pbc, notes)  # type: ignore[arg-type]
        material.formula, case = atoms.get_chemical_formula(), self.case.with_atoms(atoms)
        key = _key(case)
        query = orm.QueryBuilder().append(orm.WorkChainNode, filters={f"extras.{KEY_EXTRA}": key}, tag="workflow")
        earlier = query.order_by({"workflow": {"id": "desc"}}).first(flat=True)
        if earlier and self._still_counts(earlier):
            material.node = earlier
            return
        study = launch.study_to_run(case, self.jobs, None if case.sources.pbc else stored)
        builder: Any = launch.builder_for(case, study, self.jobs, launch.folders_of(earlier) if earlier else ())
        builder.metadata.label = material.name
        for remark in (*notes, *(f"{material.name}: Warning: {text}" for text in advice.for_study(study))):
            click.echo(remark, err=True)
        material.node = start(builder)
        material.node.base.extras.set(KEY_EXTRA, key)
        click.echo(f"{material.name}: started workflow {material.node.pk}")

    def _still_counts(self, earlier: Any) -> bool:
        if earlier.is_finished_ok:
            return not any(map(is_outdated, reuse.stage_jobs(earlier)))
        # Without the daemon, a workflow that has not ended is what a killed command left behind.
        return _is_unsupported(earlier) or (self._in_daemon and not earlier.is_terminated)

    def _report(self, material: Material) -> None:
        material.is_reported, folder = True, self.output / material.name
        if material.node and "quasiparticles" in material.node.outputs:
            is_current = (
                all((folder / name).exists() for name in ("summary.json", page.NAME))
                and getattr(export.marked(folder), "pk", None) == material.node.pk
            )
            if not is_current:
                export.prepare_folder(folder)
                export.export(material.node, folder)
        self._write_table()
        remark = material.reason or ("See its warnings in materials.csv." if material.row["warnings"] else "")
        click.echo(f"{material.name}: {material.status}{'. ' * bool(remark)}{remark}")

    def _write_table(self) -> None:
        for material in self.materials:
            if material.row.get("status") != material.status:
                material.row = _row(material)
        tables.write_csv(
            self.output / "materials.csv",
            {key: [each.row[key] for each in self.materials] for key in self.materials[0].row},
        )
        page.write_for_batch(self.output, [each.row for each in self.materials])


def _is_unsupported(workflow: Any) -> bool:
    """Whether pw.x or the engine has found a crystal that we do not treat, such as a semimetal."""
    labels = (failures.exit_label(failures.last_job(stage)) for stage in workflow.called if stage.is_failed)
    return workflow.exit_status in _UNSUPPORTED or "ERROR_UNSUPPORTED_SYSTEM" in labels


def _row(material: Material) -> dict[str, Any]:
    summary = summarize(material.node) if material.status == "done" else {}
    excitons = summary.get("excitons", {}).get("bse", {})
    return {
        "name": material.name,
        "formula": material.node.inputs.structure.get_formula() if material.node else material.formula,
        "status": material.status,
        **{key: summary.get(key) for key in GAPS},
        **{column: excitons.get(key) for column, key in EXCITONS.items()},
        "pk": material.node.pk if material.node else None,
        "reason": material.reason,
        **{column: summary.get("errors", {}).get(key) for column, key in ERRORS.items()},
        "warnings": " | ".join(summary.get("warnings", ())),
    }


def _key(case: Case) -> str:
    """Of all that decides the results."""
    atoms, sources = case.atoms, case.sources
    assert atoms
    files = [*case.pseudo_files.values(), *filter(None, [case.overrides.get("quasiparticles", {}).get("file")])]
    contents = [hashlib.sha256(Path(file).read_bytes()).hexdigest() for file in files]
    crystal = [array.round(8).tolist() for array in (atoms.numbers, atoms.positions, atoms.cell[:], 1 * atoms.pbc)]
    family = None if case.pseudo_files else sources.pseudos
    return reuse.digest(
        [crystal, contents, family, sources.protocol, sources.primitive, json.dumps(case.overrides), __version__]
    )
