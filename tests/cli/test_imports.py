import subprocess
import sys


def test_the_plugin_imports_neither_numba_nor_matplotlib():
    script = (
        "import sys, importlib.metadata as m\n"
        "import aiida_tdbse.cli.results.export, aiida_tdbse.cli.case.launch\n"
        "[e.load() for e in m.distribution('aiida-tdbse').entry_points if e.group.startswith('aiida.')]\n"
        "print(sorted({'numba', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
