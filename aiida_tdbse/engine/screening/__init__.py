"""The polarizability χ⁰, the dielectric matrix ε and the screened interaction W, in bulk and in layers.

Start at `polarizability`, and follow the physics through `dielectric` to `interaction`. The bare interaction is in
`coulomb` for bulk and in `slab` for a layer. `stage.run_screening` stores only χ⁰, as a `file.Screening`. The later
stages take that to their own mesh with `refinement`, and make W from it.
"""
