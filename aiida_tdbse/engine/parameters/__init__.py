"""Each parameter, defined once for the case file, the AiiDA ports and the engine's input. Imports pydantic only."""
