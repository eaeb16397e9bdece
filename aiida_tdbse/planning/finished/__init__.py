"""Stages and traces that exist already.

`lineage` finds what a finished stage was built on, and `reuse` tells whether it equals one that is about to run.
"""
