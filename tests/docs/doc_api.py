"""The page of the public Python API, made from the signatures and docstrings."""

import inspect
import re
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path

from aiida_tdbse.calculations import experiments, loss, spectra, starting_points
from aiida_tdbse.workflows.pipeline import PipelineWorkChain
from aiida_tdbse.workflows.restart import EngineWorkChain

FUNCTIONS = (
    spectra.compute_spectrum,
    spectra.compute_tensor,
    spectra.compute_exciton_tensor,
    loss.compute_loss,
    experiments.compute_emission,
    starting_points.import_save_folder,
)
INTRODUCTION = """\
# Python API

This page lists all that is public in Python. Any other name may change between releases.
[Using the plugin from AiiDA](aiida.md) has examples, and the ports and exit codes.
`python -m tests.docs.doc_tables` makes this page from the docstrings."""


def classes(group):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    points = [EntryPoint(name, target, group) for name, target in project["entry-points"][group].items()]
    rows = [f"| `{point.name}` | `{point.attr}` | {summary(point.load())} |" for point in points]
    return "\n".join(["| entry point | class | what it does |", "|---|---|---|", *rows])


def summary(item):
    return " ".join(inspect.getdoc(item).split("\n\n")[0].split())


def entry(function, title):
    found = inspect.signature(function)
    arguments, is_keyword_only = [], False
    for parameter in found.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not is_keyword_only:
            arguments.append("*")
            is_keyword_only = True
        arguments.append(without_modules(str(parameter)))
    returned = without_modules(inspect.formatannotation(found.return_annotation))
    line = f"{function.__name__}({', '.join(arguments)}) -> {returned}"
    if len(line) > 100:
        line = f"{function.__name__}(\n" + "".join(f"    {each},\n" for each in arguments) + f") -> {returned}"
    text, *parameters = re.split(r"\n+:param ", inspect.getdoc(function))
    bullets = ["- `{}`: {}".format(*" ".join(each.split()).split(": ", 1)) for each in parameters]
    return "\n\n".join(filter(None, [f"### {title}", f"```text\n{line}\n```", text, "\n".join(bullets)]))


def without_modules(text):
    return re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Z])", "", text)


def api_page():
    parts = [
        INTRODUCTION,
        "## Workflows",
        "`aiida.plugins.WorkflowFactory` loads each of these by its entry point.",
        classes("aiida.workflows"),
        "Each has the class method `get_builder_from_protocol`. The `.base` workflows have the second form of it.",
        entry(PipelineWorkChain.get_builder_from_protocol, "The builder of a workflow"),
        entry(EngineWorkChain.get_builder_from_protocol, "The builder of a single stage"),
        "## Jobs",
        "`aiida.plugins.CalculationFactory` loads each of these by its entry point.",
        classes("aiida.calculations"),
        "## Functions",
        "Those whose names start with `compute` are calcfunctions: AiiDA records each call, and no job runs.",
        *(entry(function, f"`{function.__module__}.{function.__name__}`") for function in FUNCTIONS),
    ]
    return "\n\n".join(parts) + "\n"
