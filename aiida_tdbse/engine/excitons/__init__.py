"""The equilibrium Bethe-Salpeter equation: the eigenmodes of the linearised equation of motion.

Start at `hessian.Hessian`, which is that equation. `solvers` diagonalises a small one and gives the spectrum of a large
one. Its lowest excitons are found by `davidson`, in a `subspace` for each of the symmetry `blocks`. `character` and
`levels` describe them, and `stage.run_bse` writes them.
"""
