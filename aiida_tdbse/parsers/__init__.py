"""The engine's result files as AiiDA nodes, and its failures as exit codes.

Start at `base.EngineParser`. `stages` reads the outputs of each stage.
"""
