# Pump the first exciton, and watch it bleach and recover.
structure: hbn-layer.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [18, 18, 1]}
screening: {bands: 40, cutoff_ry: 3, kmesh: [6, 6, 1]}
kernel: {bands: [4, 5], hartree_cutoff_ry: 16}
propagation: {dephasing_fs: 10, dephasing_form: oscillating, lifetime_fs: 60}
fields:
  - {kind: gaussian, direction: [1, 0, 0], photon_ev: 5.57, sigma_fs: 4, center_fs: 30, fluence_mj_cm2: 0.05}
pump_probe:
  delays_fs: {start: -30, stop: 70, count: 21}
spectrum: {max_ev: 8}
