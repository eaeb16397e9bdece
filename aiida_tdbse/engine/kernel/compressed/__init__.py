"""The screened exchange as a convolution over the mesh, which grows as N log N.

Start at `two_mesh`, which gives the form and applies it. `compression` builds it, on the points that `frame` chooses,
and `frame_map` takes a density matrix to those points and back. `point_fit` only serves files of format 1.
"""
