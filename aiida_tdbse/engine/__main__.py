"""`tdbse-engine STAGE INPUT.json`."""

import argparse
import contextlib
import json
import sys
from pathlib import Path

from .. import __version__
from .errors import EngineError, OutOfMemory
from .stages import INPUTS, read_input, run_stage


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="tdbse-engine", description="Run one stage of the TD-BSE engine.")
    parser.add_argument("--version", action="version", version=f"tdbse-engine {__version__}")
    parser.add_argument("stage", choices=list(INPUTS))
    parser.add_argument("input", type=Path, help="JSON file; the results are written beside it")
    options = parser.parse_args(arguments)
    folder = options.input.parent
    error_file = folder / f"{options.stage}-error.json"
    try:
        with contextlib.suppress(OSError):
            error_file.unlink()
        run_stage(read_input(options.stage, options.input), folder)
        return 0
    except MemoryError:
        failure: EngineError = OutOfMemory("out of memory. Give the job more, or use fewer bands or k-points.")
    except EngineError as error:
        failure = error
    print(f"tdbse-engine: {failure}", file=sys.stderr)
    with contextlib.suppress(OSError):
        error_file.write_text(json.dumps({"label": failure.label, "message": str(failure)}))
    return failure.status


if __name__ == "__main__":
    sys.exit(main())
