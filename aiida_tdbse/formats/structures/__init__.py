"""The files that hold a crystal structure.

Start at `reader.read_structure`, which chooses the reader and checks what it found.
"""
