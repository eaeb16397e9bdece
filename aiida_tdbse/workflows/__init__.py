"""The work chains.

Start at `stages.StagesWorkChain`, which runs the stages up to the excitons, each inside a work chain of `restart`.
`dynamics` adds the propagation. `pipeline` and the `experiments` are what users start.
"""

from ..released import keep_modules

keep_modules(__name__, "photoemission", "convergence")
