"""A case file, and the way from it to a running workflow.

Start at `file.read_case`. `launch` makes the builder, and `batch` does so for many structures.
"""
