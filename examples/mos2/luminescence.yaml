# The width of the A exciton against temperature, and its light. It shares its phonons with cooling.yaml.
structure: MoS2-relaxed.xyz
dft: {spin_orbit: true}
phonons: {temperature_k: 300}
luminescence: {}
fields: []
