"""One CalcJob per stage of the engine, and the calcfunctions on their results."""
