# Bulk h-BN on a small mesh: quick, not converged.
structure: hbn.xyz
pseudos: {B: ../pseudos/B.lda-tm.UPF, N: ../pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [6, 6, 2]}
screening: {bands: 60, cutoff_ry: 4, q0_direction: [1, 0, 0]}
quasiparticles: {method: g0w0}
kernel: {bands: [7, 10], hartree_cutoff_ry: 16}
propagation: {levels: [bse, hartree], duration_fs: 50}
fields:
  - {kind: kick, direction: [1, 0, 0]}
spectrum: {broadening_ev: 0.1, max_ev: 12}
