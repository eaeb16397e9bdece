"""The revision of each stage's method, which says whether an earlier result is what this release would compute."""

from .stages import INPUTS

# What was stored without a revision has this one.
FIRST = 1

REVISIONS = {stage: model.method_revision for stage, model in INPUTS.items()}
