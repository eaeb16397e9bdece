# The same absorption with nothing fitted. It lies about 0.4 eV below the paper.
structure: hbn.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [8, 8, 4]}
screening: {bands: 60, cutoff_ry: 4, q0_direction: [1, 0, 0]}
kernel: {bands: [7, 10], hartree_cutoff_ry: 16}
quasiparticles: {method: g0w0}
propagation: {levels: [bse, hartree], duration_fs: 50}
fields:
  - {kind: kick, direction: [1, 0, 0]}
spectrum: {broadening_ev: 0.1, max_ev: 12}
bse: {levels: [bse, hartree]}
