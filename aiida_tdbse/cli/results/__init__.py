"""The result files and the summary of a whole workflow.

Start at `export.export`. The table and the picture of each single result come from the package `views`.
"""
