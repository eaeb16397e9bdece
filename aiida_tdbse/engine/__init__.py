"""The physics. Nothing in here imports AiiDA, and importing this package loads nothing else."""
