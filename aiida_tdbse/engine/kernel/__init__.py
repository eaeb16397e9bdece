"""The Hartree and screened-exchange interaction inside a window, and the mesh that it is built on.

Start at `stage.run_kernel`, which writes a `file.Kernel`. `hartree_factor` builds the Hartree kernel. The exchange is
`dense` or `compressed`: `forms` chooses between them, and `operator` is their interface. `sampling` chooses the mesh,
from the slopes of the bands in `transitions`.
"""
