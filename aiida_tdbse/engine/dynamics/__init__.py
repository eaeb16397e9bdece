"""The propagation in time of any list of terms.

Start at `integrator.Integrator`, which takes the steps. `timestep` chooses their length and `accuracy` measures their
error. A `batch.Batch` takes several runs through `kicks` and pulses, and records their `observables`, `carriers` and
`photoemission`. `stage.run_propagation` sorts the runs into batches and writes their traces.
"""
