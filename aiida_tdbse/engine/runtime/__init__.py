"""What every stage runs on: tasks on threads and ranks, checkpoints, HDF5 storage and interruption.

`tasks.Job` is what a stage is handed, and `compiled.compiled` turns a hot loop into machine code.
"""
