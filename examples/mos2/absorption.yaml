# The A and B excitons of a MoS2 layer. Run this first: the other cases then reuse its kernel, given the same --output.
structure: MoS2.xyz
dft: {spin_orbit: true}
fields: []
bse: {}
# To compare with a table of your own:
# measured: {file: my-measurement.csv, thickness_a: 6.15}
