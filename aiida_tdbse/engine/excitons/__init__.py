"""The equilibrium Bethe-Salpeter equation: the eigenmodes of the linearised equation of motion.

Start at `hessian.Hessian`, which is that equation. `solvers` diagonalises a small one and gives the spectrum of a large
one, whose lowest excitons `davidson` finds. `character` describes them, and `stage.run_bse` writes them.
"""
