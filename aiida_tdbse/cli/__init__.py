"""The command `aiida-tdbse`, and `verdi data tdbse`.

Start at `commands.run`. It reads a `case`, finds its `computers`, shows its `progress` and writes its `results`.
"""
