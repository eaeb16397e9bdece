"""The screened exchange as a matrix, which is exact and grows as the square of the mesh.

`rows` computes it, and `exchange` applies it to the density matrices of a sector.
"""
