"""The band model, its sectors and the real form: what the terms, the excitons and the dynamics stand on.

Start at `band_model.BandModel`, which is all that they know of a crystal, and which `builder` makes from the states.
A `sector.Sector` lays out the density matrices that keep the symmetry of a field, in the real form of `hermitian`.
"""
