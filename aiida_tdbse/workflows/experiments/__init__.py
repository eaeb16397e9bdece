"""The experiments, one to a module. Each holds its keys, its runs, its tables, its pictures and its work chain.

Start at `high_harmonics`, which is the shortest. `planning.experiment.Experiment` says what one can declare.
"""

from ...released import moved_names

__getattr__ = moved_names(__name__)
