# A strong infrared pulse along the zigzag direction. Two bands keep it quick, but they are too few for the high orders.
structure: hbn-layer.xyz
pseudos: {B: ../../aiida_tdbse/data/pseudos/B.lda-tm.UPF, N: ../../aiida_tdbse/data/pseudos/N.lda-tm.UPF}
dft: {cutoff_ry: 40, kmesh: [18, 18, 1]}
screening: {bands: 40, cutoff_ry: 3, kmesh: [6, 6, 1]}
kernel: {bands: [4, 5], hartree_cutoff_ry: 16}
propagation: {dephasing_fs: 10, dephasing_form: oscillating}
fields:
  - {kind: gaussian, direction: [1, 0, 0], photon_ev: 0.8, sigma_fs: 12, center_fs: 48, intensity_kw_cm2: 1.0e+9}
bse: {excitons: 6}  # The picture then marks the resonances.
high_harmonics: {max_order: 15}
