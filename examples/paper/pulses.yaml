# The paper's sixteen pulses, at the two levels' main peaks.
structure: hbn.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [8, 8, 4]}
screening: {bands: 60, cutoff_ry: 4, q0_direction: [1, 0, 0]}
kernel: {bands: [7, 10], hartree_cutoff_ry: 16}
quasiparticles: {method: scissor, scissor_ev: 1.91}
propagation: {levels: [bse, hartree], duration_fs: 165, dephasing_fs: 5, lifetime_fs: 1.0e+6}
fields:
  - {kind: gaussian, direction: [1, 0, 0], sigma_fs: 25, center_fs: 75}
sweep:
  photon_ev: [5.65, 8.1]
  amplitude_v_m: {start: 6.13782e+7, stop: 1.94095e+9, count: 4, log: true}
