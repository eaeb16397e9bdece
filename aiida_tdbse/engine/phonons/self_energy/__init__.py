"""The self-energy that phonons give a state, in a crystal without free carriers.

    Σ = (1/N) Σ_k′mν |g_ν|² [(n + f′)/(ε − ε′ + ω − i0) + (n + 1 − f′)/(ε − ε′ − ω − i0)] + Σ_DW

ε is the state's energy, ε′ that of the state (m, k′), and f′ is 1 if that is a valence state. ω and n are the frequency
and the Bose factor of the mode ν. The sum is Fan's term. That of Debye and Waller comes from the square of the
displacements, and cancels most of it. Re Σ shifts the state, and a carrier leaves it at the rate 2 Im Σ/ħ. See Allen
and Heine, J. Phys. C 9, 2305 (1976), and Giustino, Rev. Mod. Phys. 89, 015003 (2017).

Start at `scattering`, which adds up three parts. `nearby` has the states within about 1 eV, which alone give Im Σ and
need a fine mesh. `distant` has the other states of the same bands, and `remote` all further bands. `final_states`
holds the terms of `nearby`, and `paths` turns them into the rates of the collision term.
"""
