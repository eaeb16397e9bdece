"""The band model of a window, and the interaction inside it.

`stage.run_kernel` writes a `file.Kernel`. Its `band_model.BandModel` is all that the dynamics knows of the crystal,
and a `sector.Sector` lays out the density matrices that keep the symmetry of a field.
"""
