# One layer of h-BN. It is quick because its lines are broad, so that a small mesh resolves them, and because G0W0 has a
# small basis. Without the section `screening`, G0W0 is taken to the basis limit and reports the error of its gap.
structure: hbn-layer.xyz
pseudos: {B: ../pseudos/B.lda-tm.UPF, N: ../pseudos/N.lda-tm.UPF}
protocol: fast
dft: {cutoff_ry: 40, kmesh: [18, 18, 1], interpolate: true}
screening: {kmesh: [6, 6, 1], bands: 30, cutoff_ry: 3, terminator: true}
kernel: {exchange: dense}  # On so small a mesh, the exact form is also the quicker one.
propagation: {levels: [bse, hartree]}
fields:
  - {kind: kick, direction: [1, 0, 0]}
spectrum: {broadening_ev: 0.35}
