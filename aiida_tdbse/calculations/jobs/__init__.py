"""One CalcJob for each stage of the engine, and what can be asked of a job that has ended.

Start at `base.EngineCalculation`, which writes the input of the engine and links the files of earlier jobs.
"""
