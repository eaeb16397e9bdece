"""Kohn-Sham states and the operators between them.

Start at `bloch`, which says how a state is stored. `ground_state` holds what pw.x computed, `wavefunctions` unfolds it
to the whole mesh, and `bands` finds degenerate sets and windows. `band_sum` gives χ⁰ and Σ the states to sum over.

`pairs` computes pair densities. `hamiltonian` rebuilds the Kohn-Sham Hamiltonian with `projectors` and `xc`, and
`interpolation` solves it on dense meshes. `pseudo_atom` judges a pseudopotential before pw.x runs.
"""
