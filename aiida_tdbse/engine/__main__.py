"""`tdbse-engine STAGE INPUT.json`."""

import argparse
import contextlib
import gc
import json
import os
import sys
import traceback
from pathlib import Path

from .. import __version__
from .errors import EngineError, OutOfMemory
from .run import read_input, run_stage
from .runtime.interruption import Interruption
from .runtime.results import process_seconds
from .stages import INPUTS


def run(arguments: list[str] | None = None) -> int:
    """The exit status."""
    parser = argparse.ArgumentParser(prog="tdbse-engine", description="Run one stage of the TD-BSE engine.")
    parser.add_argument("--version", action="version", version=f"tdbse-engine {__version__}")
    parser.add_argument("stage", choices=list(INPUTS))
    parser.add_argument("input", type=Path, help="JSON file; the results are written beside it")
    options = parser.parse_args(arguments)
    error_file, interruption = options.input.with_name(f"{options.stage}-error.json"), Interruption()
    try:
        with contextlib.suppress(OSError):
            error_file.unlink()
        with interruption.listening(lambda error: _abort(_report(error, error_file))):
            inputs = read_input(options.stage, options.input)
            if inputs.max_seconds:
                interruption.stop_in(inputs.max_seconds - process_seconds())
            run_stage(inputs, options.input.parent, interruption)
        return 0
    except MemoryError:
        failure: EngineError = OutOfMemory("out of memory. Give the job more, or use fewer bands or k-points.")
    except EngineError as error:
        failure = error
    except Exception as error:
        traceback.print_exc()
        failure = EngineError(f"{type(error).__name__}: {error}. This is a fault of the engine; please report it.")
    return _report(failure, error_file)


def _report(failure: EngineError, error_file: Path) -> int:
    with contextlib.suppress(OSError):
        partial = error_file.with_name(f".{error_file.name}.{os.getpid()}")
        partial.write_text(json.dumps({"label": failure.label, "message": str(failure)}))
        partial.replace(error_file)
    with contextlib.suppress(OSError, RuntimeError):
        print(f"tdbse-engine: {failure}", file=sys.stderr, flush=True)
    return failure.status


def _abort(status: int) -> None:
    """Other threads and ranks may be far from done, and all that they have finished is saved."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        mpi.COMM_WORLD.Abort(status)
    os._exit(status)


def main() -> None:
    """The entry point of `tdbse-engine`. A failure ends all threads and ranks with its exit status."""
    # Looking for pydantic's plugins, and collecting the imported modules at exit, are a tenth of a short stage.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if status := run():
        _abort(status)
    gc.freeze()


if __name__ == "__main__":
    main()
