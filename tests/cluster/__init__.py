"""Tests on the throw-away cluster of `scripts/services`."""
