"""The cell, its symmetry and its meshes of k-points.

Start at `geometry.Geometry`, which joins a `cell.Crystal`, a `symmetry.Group` and a `mesh.Mesh`. Every large file
carries one. `interpolation`, `plane_mesh` and `stencil` interpolate, average and differentiate on a mesh. Lengths are
in bohr, and wavevectors are in crystal coordinates unless they are called Cartesian.
"""
