"""The engine's result files as AiiDA nodes, and its failures as exit codes."""
