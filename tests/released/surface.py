"""All that programs may rely on, as a list of facts. A later release may add facts, but must keep each one.

`python -m tests.released.surface` prints the list. Keep it as `tests/fixtures/surface.txt` when a version is released.
"""

import importlib
import inspect
import re
from importlib.metadata import distribution
from pathlib import Path

import click
from aiida import orm
from aiida.engine import Process

import aiida_tdbse

API = Path(__file__).parents[2] / "docs" / "api.md"
# Lower statuses and these ports belong to AiiDA and aiida-quantumespresso, and change with their versions.
FIRST_OWN_EXIT_STATUS = 300
FOREIGN_PORTS = re.compile(r"(^|\.)(metadata|monitors|remote_stash)$|^(scf|nscf|fine_nscf)\.")


def facts(case_model, engine_inputs, engine_errors):
    found = [*entry_points(), *functions(), *calcfunctions(), *keys("case", case_model)]
    found += [fact for stage, model in engine_inputs.items() for fact in keys(f"engine {stage}", model)]
    found += [f"engine exits with {error.status} for {error.label}" for error in engine_errors]
    return sorted(set(found))


def entry_points():
    for point in distribution("aiida-tdbse").entry_points:
        loaded, name = point.load(), f"{point.group} {point.name}"
        yield f"entry point {name} is {point.attr}"
        yield f"import {point.value}"
        if isinstance(loaded, click.Command):
            yield from flags(point.name, loaded)
        elif inspect.isclass(loaded) and issubclass(loaded, Process):
            yield from ports(f"{name} takes", loaded.spec().inputs)
            yield from ports(f"{name} returns", loaded.spec().outputs)
            for label, code in loaded.exit_codes.items():
                if code.status >= FIRST_OWN_EXIT_STATUS:
                    yield f"{name} exits with {code.status} for {label}"
            if hasattr(loaded, "get_builder_from_protocol"):
                yield from arguments(f"{name} get_builder_from_protocol", loaded.get_builder_from_protocol)


def ports(owner, namespace, prefix=""):
    for label, port in namespace.items():
        if not FOREIGN_PORTS.search(name := prefix + label):
            kinds = port.valid_type if isinstance(port.valid_type, tuple) else [port.valid_type]
            yield from (f"{owner} {name} as {getattr(kind, '__name__', 'anything')}" for kind in kinds)
            if owner.endswith("takes") and not port.required:
                yield f"{owner} {name} optionally"
            if owner.endswith("takes") and not hasattr(port, "ports") and port.has_default():
                yield f"{owner} {name} by default as {content(port.default)}"
            if hasattr(port, "ports"):
                yield from ports(owner, port, f"{name}.")


def content(default):
    node = default() if callable(default) else default
    return node.get_dict() if isinstance(node, orm.Dict) else getattr(node, "value", node)


def flags(name, command):
    yield f"command {name}"
    positional = [each for each in command.params if isinstance(each, click.Argument)]
    yield from (f"command {name} has argument {index} {each.name}" for index, each in enumerate(positional))
    for each in command.params:
        if isinstance(each, click.Option):
            yield from (f"command {name} has {flag} as {each.type.name}" for flag in each.opts)
            yield from (f"command {name} has {each.opts[-1]} {choice}" for choice in getattr(each.type, "choices", ()))
        if not each.required:
            yield f"command {name} may leave out {each.name}"
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {word}", subcommand)


def functions():
    for path in re.findall(r"^### `(aiida_tdbse\.[\w.]+)`", API.read_text(encoding="utf-8"), re.MULTILINE):
        module, _, name = path.rpartition(".")
        yield f"import {module}:{name}"
        yield from arguments(path, getattr(importlib.import_module(module), name))


def calcfunctions():
    """A stored node names its calcfunction by the import path."""
    for file in Path(aiida_tdbse.__file__).parent.rglob("*.py"):
        module = ".".join(file.relative_to(Path(aiida_tdbse.__file__).parents[1]).with_suffix("").parts)
        names = re.findall(r"^@calcfunction\ndef (\w+)", file.read_text(encoding="utf-8"), re.MULTILINE)
        yield from (f"import {module}:{name}" for name in names)


def arguments(name, function):
    for index, each in enumerate(inspect.signature(function).parameters.values()):
        place = "by name" if each.kind is each.KEYWORD_ONLY else f"at {index}"
        yield f"{name} takes {each.name} {place}" + ("" if each.default is each.empty else f", or {each.default!r}")


def keys(owner, model):
    """Each key by its path, with its types, its choices and its default."""
    schema = model.model_json_schema()

    def walk(path, node):
        if "$ref" in node:
            yield from walk(path, schema["$defs"][node["$ref"].rpartition("/")[2]])
        if "type" in node:
            yield f"{path} may be {node['type']}"
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{path} may be '{choice}'"
        if not isinstance(node.get("default"), dict | None):
            yield f"{path} is {node['default']} by default"
        for key, each in node.get("properties", {}).items():
            yield from walk(f"{path} {key}", each)
            if key not in node.get("required", ()):
                yield f"{path} {key} may be left out"
        for each in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from walk(path, each)
        for part, mark in (("items", "[]"), ("additionalProperties", "*"), ("propertyNames", "(key)")):
            if isinstance(node.get(part), dict):
                yield from walk(f"{path} {mark}", node[part])

    return walk(owner, schema)


def current_facts():
    """A profile must be loaded, since some defaults are nodes."""
    from aiida_tdbse.cli.case.file import CaseFile
    from aiida_tdbse.engine.errors import EngineError
    from aiida_tdbse.engine.stages import INPUTS
    from aiida_tdbse.planning.sections import with_sections

    return facts(with_sections(CaseFile), INPUTS, [EngineError, *EngineError.__subclasses__()])


if __name__ == "__main__":
    from aiida_tdbse.cli.computers.profile import open_scratch_profile

    open_scratch_profile()
    print("\n".join(current_facts()))
