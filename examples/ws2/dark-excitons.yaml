# A pulse makes A excitons at K, and the phonons of a layer at 300 K move their electrons into the Λ valleys.
structure: WS2.xyz  # The measured lattice constant, with the height of the atoms that pw.x finds.
dft: {spin_orbit: true}
phonons: {temperature_k: 300}
fields:
  - kind: gaussian
    direction: [1, 0, 0]
    photon_ev: 1.97  # The A exciton at 300 K.
    sigma_fs: 20  # A shorter pulse would reach above the excitons that are followed.
    center_fs: 80
    fluence_mj_cm2: 0.0001
populations: {delays_fs: [-20, 0, 20, 50, 100, 500]}
