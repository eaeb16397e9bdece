"""The only code that knows the file formats of pw.x and of UPF pseudopotentials.

Start at `save_folder.SaveFolder`, which gives their content as plain arrays in atomic units. It reads the XML with
`data_file`, and the states and the density with `plane_waves`. `upf` reads the pseudopotentials.
"""
