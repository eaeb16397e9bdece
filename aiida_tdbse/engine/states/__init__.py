"""Kohn-Sham states and the operators between them.

`ground_state.GroundState` holds what pw.x stored, and `wavefunctions.Wavefunctions` unfolds it to the whole mesh.
"""
