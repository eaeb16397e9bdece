"""Laser fields, and the spectra, optical constants and harmonics that follow from a trace.

All of it is plain NumPy, which the plugin imports too.
"""
