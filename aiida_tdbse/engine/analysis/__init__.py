"""Laser fields, and the spectra, optical constants and harmonics that follow from a trace.

Start at `fields.Drive` for what goes into a run, and at `spectrum` for what comes out. `optics` and `harmonics` go on
from there, `valleys` divides a hexagonal zone, and `mesh_error` estimates what a finite mesh costs. All of it is plain
NumPy, which the plugin imports too, and its names carry their units.
"""
