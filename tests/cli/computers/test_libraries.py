"""`register` checks all that the engine needs, and the manual states the same bounds."""

import ast
import re
import sys
from pathlib import Path

from aiida_tdbse.cli.computers.portable import PACKAGE
from aiida_tdbse.cli.computers.remote import LIBRARIES

ROOT = Path(__file__).parents[3]


def test_the_engine_imports_only_the_libraries_that_register_checks():
    imported = set()
    for path in (PACKAGE / "engine").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert imported - sys.stdlib_module_names == {*LIBRARIES, "mpi4py"}


def test_the_manual_gives_the_lowest_versions():
    lowest = dict(re.findall(r'"(\w+)>=([\d.]+)"', (ROOT / "pyproject.toml").read_text(encoding="utf-8")))
    manual = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    assert [name for name in (*LIBRARIES, "mpi4py") if f"{name} {lowest[name]}" not in manual] == []
