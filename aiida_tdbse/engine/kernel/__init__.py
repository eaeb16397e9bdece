"""The Hartree and screened-exchange interaction inside a window, and the mesh that it is built on.

Start at `stage.run_kernel`, which writes a `file.Kernel`. `forms` chooses between the `dense` and the `compressed`
exchange, and `sampling` chooses the mesh.
"""
