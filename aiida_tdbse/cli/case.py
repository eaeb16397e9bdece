"""The case file, and the files that it names. Needs no profile. Every fault is a ValueError."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ase import Atoms
from pydantic import Field, ValidationError, field_validator

from ..engine.parameters.base import Model, describe
from ..workflows.checks import check_pseudo
from ..workflows.settings import Settings
from .structure import read_structure
from .text import read_text, read_yaml


class Codes(Model):
    pw: str | None = Field(default=None, description="Label of an AiiDA code; without it, `pw.x` from PATH.")
    engine: str | None = Field(default=None, description="Label of an AiiDA code; without it, the bundled engine.")


class Sources(Model):
    structure: str = Field(description="A file that ASE reads.")
    pseudos: dict[str, str] | str | None = Field(
        default=None, description="Element → UPF file, or the label of an aiida-pseudo family; without it, PseudoDojo."
    )
    protocol: Literal["fast", "balanced", "stringent"] = Field(
        default="balanced", description="`fast`, `balanced` or `stringent`."
    )
    codes: Codes = Field(default=Codes(), description="The codes that run the case.")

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
    path: Path
    sources: Sources
    overrides: dict[str, Any]
    atoms: Atoms
    pseudo_files: dict[str, Path]


def read_case(path: Path) -> Case:
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise ValueError(f"{path} is not a case file; it needs at least a line such as `structure: crystal.cif`")
    # A section whose lines are all commented out is as good as absent.
    content = {key: value for key, value in content.items() if value is not None or key not in CaseFile.model_fields}
    try:
        CaseFile.model_validate(content)
    except ValidationError as error:
        faults = [
            line
            for fault, line in zip(error.errors(), describe(error).split("\n"), strict=False)
            if not _left_to_protocol(fault)
        ]
        if faults:
            raise ValueError("\n  ".join([f"{path} has faults:", *faults])) from None
    sources = Sources.model_validate({key: content.pop(key) for key in Sources.model_fields if key in content})
    atoms = read_structure(_beside(path, sources.structure))
    files = {}
    if isinstance(sources.pseudos, dict):
        for element in sorted(set(atoms.symbols)):
            if element not in sources.pseudos:
                raise ValueError(f"{path}: `pseudos` has no file for {element}; add one")
            files[element] = _beside(path, sources.pseudos[element])
            check_pseudo(read_text(files[element]), files[element].name, element)
    return Case(path, sources, content, atoms, files)


def _left_to_protocol(fault: Any) -> bool:
    """A missing section or key; not a missing element of a list."""
    sections = ("dft", "screening", "kernel", "propagation")
    return fault["type"] == "missing" and fault["loc"][0] in sections and len(fault["loc"]) <= 2


def _beside(case: Path, name: str) -> Path:
    path = case.parent / Path(name).expanduser()
    if not path.is_file():
        raise ValueError(f"{case} names {name}, but there is no file {path}; paths are relative to the case file")
    return path
