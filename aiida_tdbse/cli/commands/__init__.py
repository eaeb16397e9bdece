"""The subcommands of `aiida-tdbse`. They import AiiDA only when they run, so that `--help` is quick.

Start at `run`.
"""
