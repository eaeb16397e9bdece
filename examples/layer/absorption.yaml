# The h-BN layer's excitons, which tell where to aim the laser.
structure: hbn-layer.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [18, 18, 1]}
screening: {bands: 40, cutoff_ry: 3, kmesh: [6, 6, 1]}
kernel: {bands: [4, 5], hartree_cutoff_ry: 16}
fields: []
bse: {levels: [bse, hartree]}
spectrum: {max_ev: 9}
