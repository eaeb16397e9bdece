"""Pair densities ⟨m|exp(iQ·r)|n⟩ of Bloch states.

Start at `densities`. `blocks` makes many at a time within a fixed memory, and `real_space` makes them by FFT.
"""
