# A circular pump bleaches the A exciton for a probe of its own helicity. The layer lies on fused silica.
structure: MoS2.xyz
dft: {spin_orbit: true}
# A resonant pump this weak hardly moves carriers through the zone, and the run is quicker without that term.
propagation: {dephasing_fs: 20, dephasing_form: oscillating, intraband: false}
fields:
  - kind: gaussian
    direction: [1, 0, 0]
    minor_direction: [0, 1, 0]
    ellipticity: -1
    photon_ev: 1.99  # The A exciton, as absorption.yaml finds it.
    sigma_fs: 8
    center_fs: 28
    fluence_mj_cm2: 0.01
pump_probe:
  delays_fs: [20]  # Each further delay costs two more runs.
  direction: [1, 0, 0]
  minor_direction: [0, 1, 0]
  ellipticity: -1
  substrate_index: 1.46
