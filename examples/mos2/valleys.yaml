# Circular light at the A exciton fills one valley, with one spin.
structure: MoS2.xyz
dft: {spin_orbit: true}
propagation: {dephasing_fs: 50, dephasing_form: oscillating, occupations_at_fs: [50, 100]}
fields:
  - kind: gaussian
    direction: [1, 0, 0]
    minor_direction: [0, 1, 0]
    ellipticity: -1
    photon_ev: 1.99  # The A exciton, as absorption.yaml finds it.
    sigma_fs: 12.5
    center_fs: 50
    fluence_mj_cm2: 0.001
