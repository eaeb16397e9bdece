default_protocol: balanced
defaults:
  pseudo_family: PseudoDojo/0.4/PBEsol/SR/standard/upf
  cutoff_ry: 70  # for pseudopotentials whose family recommends none
  kpoint_spacing: 0.35  # 1/Å, with the 2π
  empty_bands_per_a3: 2.0  # the bands below a given energy grow with the cell's volume
  screening_cutoff_ry: 8
  window_valence_bands: 4
  window_conduction_bands: 4
  hartree_cutoff_ry: 16
  free_fs: 50  # propagation after a kick
protocols:
  fast:
    cutoff_ry: 50
    kpoint_spacing: 0.51
    empty_bands_per_a3: 1.2
    screening_cutoff_ry: 5
  balanced: {}
  stringent:
    cutoff_ry: 90
    kpoint_spacing: 0.26
    empty_bands_per_a3: 4.0
    screening_cutoff_ry: 12
    hartree_cutoff_ry: 24
