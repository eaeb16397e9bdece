# Circular light fills one valley, and the phonons of a layer at 300 K empty it into the others.
structure: MoS2-relaxed.xyz  # Phonons need atoms at rest, so these have the height that pw.x finds.
dft: {spin_orbit: true}
phonons: {temperature_k: 300}
propagation: {duration_fs: 2000, occupations_at_fs: [60, 200, 2000]}
fields:
  - kind: gaussian
    direction: [1, 0, 0]
    minor_direction: [0, 1, 0]
    ellipticity: -1
    photon_ev: 1.81  # The A exciton at 300 K.
    sigma_fs: 8
    center_fs: 28
    fluence_mj_cm2: 0.001
