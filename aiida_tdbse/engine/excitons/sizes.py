"""The sizes of the exciton solvers. The estimates of cost read them too, so this module imports no compiled loop."""

# Up to this many transitions the equation is diagonalised, at a cost that grows as their cube. It is chosen for speed:
# the solvers agree to within `davidson.TOLERANCE`.
LARGEST_DIAGONALIZATION = 1500


def davidson_width(exchange: str) -> int:
    """How many of Davidson's vectors go through an exchange of this form at a time, which only affects the cost.

    They share one reading of a dense matrix, but go through a convolution one by one.
    """
    return 16 if exchange == "dense" else 1
