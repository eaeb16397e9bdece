"""Where jobs run: the AiiDA profile, this machine, and clusters.

`profile` and `localhost` set themselves up on first use, and `families` adds the pseudopotentials. `remote` checks and
registers the codes of a cluster.
"""
