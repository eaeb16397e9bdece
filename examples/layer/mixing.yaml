# Sum and difference frequencies with a second wave of 1.1 eV.
structure: hbn-layer.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [18, 18, 1]}
screening: {bands: 40, cutoff_ry: 3, kmesh: [6, 6, 1]}
kernel: {bands: [4, 5], hartree_cutoff_ry: 16}
propagation: {dephasing_fs: 5}
harmonics:
  photon_ev: {start: 3.8, stop: 4.8, count: 6}
  second_photon_ev: 1.1
