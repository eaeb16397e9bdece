"""Tests on the throw-away cluster of `scripts/services`."""

from .. import plugin  # noqa: F401  Moves AIIDA_PATH away from the user's before AiiDA is imported.
