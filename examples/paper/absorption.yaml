# The paper's absorption. It does not state its quasiparticle shift: 1.91 eV is fitted to its peaks.
structure: hbn.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [8, 8, 4]}
screening: {bands: 60, cutoff_ry: 4, q0_direction: [1, 0, 0]}
kernel: {bands: [7, 10], hartree_cutoff_ry: 16}
quasiparticles: {method: scissor, scissor_ev: 1.91}
propagation: {levels: [bse, hartree], duration_fs: 50}
fields:
  - {kind: kick, direction: [1, 0, 0]}
spectrum: {broadening_ev: 0.1, max_ev: 12}
bse: {levels: [bse, hartree]}
