"""Helpers for the tests of the AiiDA side. The engine's tests import none of them."""
