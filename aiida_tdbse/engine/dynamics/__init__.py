"""The propagation in time of any list of terms.

`integrator.Integrator` takes the steps, `batch.Batch` records several runs at once, and `stage.run_propagation` writes
their traces.
"""
