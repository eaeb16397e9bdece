"""The terms of the equation of motion, one to a file.

`base.Term` is their interface, and `levels.terms_of` lists those of a level.
"""
