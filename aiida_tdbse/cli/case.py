"""The case file, and the files that it names. Needs no profile. Every fault is a ValueError."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from ase import Atoms
from pydantic import Field, ValidationError, field_validator

from ..engine.parameters import limits
from ..engine.parameters.base import Model
from ..engine.parameters.messages import explain
from ..engine.parameters.spelling import tidied
from ..formats.field_table import FieldFile, read_field
from ..formats.structure import read_structure
from ..formats.text import read_text, read_yaml
from ..workflows.checks import check_periodicity
from ..workflows.ground_state_checks import check_pseudo
from ..workflows.settings import EXPERIMENTS, Settings
from .jobs import AllJobs, Codes, Stage, StageJob

MOST_FAULTS = 20


class Sources(Model):
    structure: str | None = Field(default=None, description="A file that ASE reads.")
    save_folder: str | None = Field(default=None, description="pw.x's PREFIX.save, instead of structure and pseudos.")
    pbc: tuple[bool, bool, bool] | None = Field(
        default=None, description="Which lattice vectors are periodic, instead of what the structure says."
    )
    primitive: bool = Field(default=False, description="Reduce to the primitive cell, in the same Cartesian axes.")
    pseudos: dict[str, str] | str | None = Field(
        default=None, description="Element → UPF file, or the label of an aiida-pseudo family; without it, PseudoDojo."
    )
    protocol: Literal["fast", "balanced", "stringent"] = Field(
        default="balanced", description="`fast`, `balanced` or `stringent`."
    )
    computer: str | None = Field(default=None, description="Label of an AiiDA computer with registered codes.")
    codes: Codes = Field(default=Codes(), description="The codes that run the case.")
    jobs: AllJobs = Field(default=AllJobs(), description="Resources and habits of all jobs.")
    stages: dict[Stage, StageJob] = Field(default={}, description="Stage → what differs for its jobs.")

    @field_validator("pseudos", mode="before")
    @classmethod
    def _is_files_or_family(cls, value: Any) -> Any:
        entries = [*value, *value.values()] if isinstance(value, dict) else [value or ""]
        if not all(isinstance(entry, str) for entry in entries):
            raise ValueError("give a file for each element, as in {Si: Si.upf}, or the label of a family")
        return value


class CaseFile(Settings, Sources):
    """All keys of a case file."""


@dataclass(frozen=True)
class Case:
    """`atoms` is None where a save folder brings the structure, or a batch will."""

    path: Path
    sources: Sources
    overrides: dict[str, Any]
    atoms: Atoms | None = None
    notes: tuple[str, ...] = ()  # what the readers chose or converted

    @property
    def pseudo_files(self) -> dict[str, Path]:
        if self.atoms is None or not isinstance(self.sources.pseudos, dict):
            return {}
        elements = sorted(set(self.atoms.symbols))
        if missing := [element for element in elements if element not in self.sources.pseudos]:
            raise ValueError(f"{self.path}: `pseudos` has no file for {missing[0]}; add one")
        return {element: _beside(self.path, self.sources.pseudos[element]) for element in elements}

    @property
    def names_nodes(self) -> bool:
        """Whether it refers to something in an AiiDA profile."""
        sources = self.sources
        codes = [
            sources.computer,
            sources.codes.pw,
            sources.codes.engine,
            *(job.code for job in sources.stages.values()),
        ]
        return any(codes) or not (sources.save_folder or isinstance(sources.pseudos, dict))

    def with_atoms(self, atoms: Atoms) -> "Case":
        atoms = atoms.copy()
        atoms.pbc = self.sources.pbc or atoms.pbc
        check_periodicity(list(atoms.pbc))
        case = replace(self, atoms=atoms)
        for element, file in case.pseudo_files.items():
            check_pseudo(read_text(file), file.name, element)
        return case


def read_case(path: Path) -> Case:
    case = read_template(path)
    sources = case.sources
    if sources.save_folder:
        if extra := [key for key in ("structure", "pseudos", "primitive") if getattr(sources, key)]:
            raise ValueError(f"{path}: the save_folder brings its own cell and pseudopotentials; remove `{extra[0]}`")
        return case
    if sources.structure is None:
        raise ValueError(f"{path} needs a line such as `structure: crystal.cif`")
    return case.with_atoms(read_structure(_beside(path, sources.structure)))


def read_template(path: Path) -> Case:
    """The case without its structure."""
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise ValueError(f"{path} is not a case file; it needs at least a line such as `structure: crystal.cif`")
    try:
        content = tidied(CaseFile, content)
        limits.check_sections(content)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    # A section whose lines are all commented out asks for its defaults.
    switches = ("bse", *EXPERIMENTS)
    content = {
        key: {} if value is None and key in switches else value
        for key, value in content.items()
        if value is not None or key in switches or key not in CaseFile.model_fields
    }
    if isinstance(content.get("fields"), list):
        content["fields"] = [_with_samples(path, field) for field in content["fields"]]
    _validated(CaseFile, content, path)
    if content.get("quasiparticles", {}).get("method") == "file":
        content["quasiparticles"]["file"] = str(_beside(path, content["quasiparticles"]["file"]))
    sources = Sources.model_validate({key: content.pop(key) for key in Sources.model_fields if key in content})
    return Case(path, sources, content)


def _validated(model: type[Model], content: dict[str, Any], path: Path) -> Any:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        faults = list(dict.fromkeys(explain(fault) for fault in error.errors() if not _left_to_protocol(fault)))
        if faults:
            raise ValueError("\n  ".join([f"{path} has faults:", *faults[:MOST_FAULTS]])) from None


def _with_samples(path: Path, field: Any) -> Any:
    if not isinstance(field, dict) or field.get("kind") != "table" or "file" not in field:
        return field
    source = _validated(FieldFile, {key: field[key] for key in FieldFile.model_fields if key in field}, path)
    others = {key: value for key, value in field.items() if key not in FieldFile.model_fields}
    return others | read_field(_beside(path, source.file), source.direction)


def _left_to_protocol(fault: Any) -> bool:
    """A missing section or key; not a missing element of a list."""
    sections = ("dft", "screening", "kernel", "propagation")
    return fault["type"] == "missing" and fault["loc"][0] in sections and len(fault["loc"]) <= 2


def _beside(case: Path, name: str) -> Path:
    path = case.parent / Path(name).expanduser()
    if not path.is_file():
        raise ValueError(f"{case} names {name}, but there is no file {path}; paths are relative to the case file")
    return path
