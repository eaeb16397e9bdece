"""The only code that knows the file formats of pw.x and of UPF pseudopotentials.

`save_folder.SaveFolder` gives their content as plain arrays in atomic units.
"""
