"""The G0W0 self-energy, and quasiparticle energies from it, from a table or from a scissor.

`stage.run_g0w0` computes the corrections, and `quasiparticles.Quasiparticles` applies them to a window.
"""
