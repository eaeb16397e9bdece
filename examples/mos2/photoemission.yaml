# The coherent A exciton appears inside the gap of one valley, and gives way to the conduction band as it dephases.
structure: MoS2.xyz
dft: {spin_orbit: true}
propagation: {dephasing_fs: 50, dephasing_form: oscillating}
fields:
  - kind: gaussian
    direction: [1, 0, 0]
    minor_direction: [0, 1, 0]
    ellipticity: -1
    photon_ev: 1.99  # The A exciton, as absorption.yaml finds it.
    sigma_fs: 8
    center_fs: 28
    fluence_mj_cm2: 0.001
photoemission: {delays_fs: [-40, 15, 70], probe_sigma_fs: 12}
