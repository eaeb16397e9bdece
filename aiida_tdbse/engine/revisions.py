"""The revision of each stage's method, which says whether an earlier result is what this release would compute.

Raise a stage's number with any change that gives other results for the same input. The stages that are built on it
keep theirs: they are computed again because their parent is.
"""

# What was stored without a revision has this one.
FIRST = 1
# Revisions that go on from the checkpoints of an earlier one. A propagation's checkpoint is its density matrix at one
# time, which a better choice of the time step does not spoil.
SAME_CHECKPOINTS = {("propagation", 2): FIRST}

REVISIONS = {"screening": 1, "g0w0": 1, "kernel": 2, "bse": 2, "propagation": 2}
