"""What AiiDA records as a calculation: the engine's `jobs`, and the calcfunctions on their results.

Start at `jobs`. `spectra`, `accuracy`, `window` and `starting_points` hold the calcfunctions that all workflows share.
"""

from ..released import keep_modules

keep_modules(__name__, "screening", "g0w0", "kernel", "bse", "propagation", "photoemission")
