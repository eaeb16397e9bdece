"""Excitons that phonons scatter: their widths, their light with one phonon, and the rates between them.

Start at `stage`. Strongly bound excitons are solved at all momenta that matter (`search`) and coupled by `coupling`.
They give `widths`, `sidebands` and `populations`. Weakly bound ones count as `free_pairs`.

An index r runs over the solved stars of the momentum, e over the excitons at one momentum, and p over the samples of a
cell of the mesh.
"""
