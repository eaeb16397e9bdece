"""The terms of the equation of motion, one to a file.

    i dρ/dt = [E_qp + E(t)·r + K_H δρ + K_X δρ, ρ] − i Γ∘δρ

In this order they are `free`, `field`, `hartree`, `exchange` and `damping`. `intraband` adds the motion of the carriers
through the zone, with the help of `derivative`. Start at `base.Term`, which is their interface. `levels.terms_of` lists
the terms of a level of theory.
"""
