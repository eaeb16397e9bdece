"""What is refused before pw.x starts. Each check raises ValueError with the cause and the fix.

`checks` looks at the settings, `ground_state_checks` at the crystal and its pseudopotentials, and `ports` at the inputs
of a workflow, which may have been put together by hand.
"""
