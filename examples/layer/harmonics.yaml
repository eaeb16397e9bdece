# Second and third harmonics, for a wave along the zigzag direction.
structure: hbn-layer.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [18, 18, 1]}
screening: {bands: 40, cutoff_ry: 3, kmesh: [6, 6, 1]}
kernel: {bands: [4, 5], hartree_cutoff_ry: 16}
propagation: {dephasing_fs: 5}
bse: {excitons: 6}  # The picture then marks the resonances.
harmonics:
  photon_ev: {start: 1.5, stop: 3.5, count: 41}
  directions: [[1, 0, 0]]
