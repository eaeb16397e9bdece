"""The equilibrium Bethe-Salpeter equation: the eigenmodes of the linearised equation of motion.

`hessian.Hessian` is that equation, `solvers` finds its modes, and `stage.run_bse` writes them.
"""
