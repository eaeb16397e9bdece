"""The low bands on a dense mesh, from the states that pw.x stored on a coarse one.

Start at `interpolated`, which solves the Hamiltonian in the small bases of `local_basis`.
"""
