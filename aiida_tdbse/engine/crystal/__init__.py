"""The cell, its symmetry and its meshes of k-points.

`geometry.Geometry` joins the three, and every large file carries one.
"""
