"""The failures that the engine can name. `status` is its exit status, and `label` goes into `STAGE-error.json`."""

from collections.abc import Iterator
from contextlib import contextmanager


class EngineError(Exception):
    """A failure whose message names the cause and the fix."""

    label = "ENGINE_FAILED"
    status = 1


class InvalidInput(EngineError):
    """The parameters are wrong, or do not fit the parent files."""

    label = "INVALID_INPUT"
    status = 2


class UnsupportedSystem(EngineError):
    """The ground state needs physics that the engine does not have."""

    label = "UNSUPPORTED_SYSTEM"
    status = 3


class MissingParent(EngineError):
    """A file of an earlier stage is not there."""

    label = "MISSING_PARENT"
    status = 4


class CorruptFile(EngineError):
    """A file of an earlier stage is truncated or unreadable."""

    label = "CORRUPT_FILE"
    status = 5


class VersionMismatch(EngineError):
    """An input or a file was written for another version of the engine."""

    label = "VERSION_MISMATCH"
    status = 6


class WriteFailed(EngineError):
    """A result could not be written."""

    label = "WRITE_FAILED"
    status = 7


class OutOfMemory(EngineError):
    """The stage needs more memory than it has."""

    label = "OUT_OF_MEMORY"
    status = 8


class UnstablePropagation(EngineError):
    """The density matrix left its physical range: the time step is too large."""

    label = "UNSTABLE_PROPAGATION"
    status = 9


class UnstableGroundState(EngineError):
    """An exciton has an imaginary energy, so no time step can help."""

    label = "UNSTABLE_GROUND_STATE"
    status = 10


class Interrupted(EngineError):
    """The stage reached its wall time or got SIGTERM, and left checkpoints to go on from."""

    label = "INTERRUPTED"
    status = 11


@contextmanager
def as_value_error() -> Iterator[None]:
    """Turn the engine's errors into the ValueError that the plugin's checks raise. It is also a decorator."""
    try:
        yield
    except EngineError as error:
        raise ValueError(str(error)) from None
