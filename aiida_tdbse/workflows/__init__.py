"""The work chains, their settings and their protocols."""
