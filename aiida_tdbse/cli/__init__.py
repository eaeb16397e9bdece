"""The `aiida-tdbse` command."""
