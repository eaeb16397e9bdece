"""The band edge of a bulk crystal, on patches of k-points that are much finer than the kernel's mesh.

A weakly bound exciton and the onset of the absorption come from a small valley of the zone. Start at `valley.Valley`,
which is a k·p model of it that `fit` makes. `patch.Patch` solves the BSE there, and `refinement.Edge` puts its results
in the place of the mesh's.
"""
