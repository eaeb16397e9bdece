"""The screened exchange as a convolution over the mesh, which grows as N log N.

Start at `two_mesh`, which gives the form and applies it. `compression` builds it.
"""
