"""From a case to the inputs of a workflow. Nothing here runs a job.

Start at `resolve.resolve_study`, which lets a protocol complete the `settings` of a case and refuses what cannot work.
`inputs.stage_inputs` turns the resulting `study.Study` into ports. `stages` and `experiment` say what can be planned.
"""
