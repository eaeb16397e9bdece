"""Running a workflow in the foreground, and showing how far its jobs are.

Start at `foreground.run`. `display` shows what `logs` reads from the log of each job.
"""
