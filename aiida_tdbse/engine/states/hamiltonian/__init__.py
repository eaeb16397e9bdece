"""The Kohn-Sham Hamiltonian, rebuilt from a save folder to make states that pw.x has not computed.

Start at `kohn_sham`, whose potential is made in `local_potential` and applied in `local_product`. `eigensolver` finds
its low states, and `high_bands` stands in for all the others.
"""
