"""The polarizability, the dielectric matrix and the screened interaction W, in bulk and in layers.

`stage.run_screening` writes a `file.Screening`, from which `interaction.ScreenedInteraction` makes W.
"""
