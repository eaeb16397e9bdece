default_protocol: balanced
defaults:
  pseudo_family: PseudoDojo/0.4/PBEsol/SR/standard/upf
  cutoff_ry: 60  # for pseudopotentials whose family recommends none
  screening_spacing: 0.8  # 1/Å, with the 2π
  mesh_refinement: 2
  band_energy_ev: 100
  screening_cutoff_ry: 8
  window_above_gap_ev: 2.5
  hartree_cutoff_ry: 16
  decay_times: 7.6
protocols:
  fast:
    cutoff_ry: 50
    mesh_refinement: 1
    band_energy_ev: 50
    screening_cutoff_ry: 5
    window_above_gap_ev: 1.5
    decay_times: 5.0
  balanced: {}
  stringent:
    cutoff_ry: 70
    screening_spacing: 0.52
    band_energy_ev: 160
    screening_cutoff_ry: 12
    window_above_gap_ev: 3.5
    hartree_cutoff_ry: 24
