"""Readers of the files that users bring. They need no AiiDA profile, and every fault is a ValueError."""
