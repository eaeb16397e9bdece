"""The screened exchange as a matrix, which is exact and grows as the square of the mesh.

Start at `rows`, which computes it. `exchange` applies it to the density matrices of a sector, in the basis of
`reduction` and stored as a `triangle`. The search for excitons has no symmetry, and takes it as `unfolded`.
"""
