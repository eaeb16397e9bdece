"""Readers of the files that users bring. They never import AiiDA.

Start at `text`, which decodes every file. `structures` reads crystals, and `tables` the columns from which
`field_table` and `measured` take their numbers.
"""
