def test_pw_gets_fixed_occupations_spare_bands_and_no_empty_pool(make_builder):
    builder = make_builder({"dft": {"kshift": [1, 1, 1]}}, cores=64, options={"nscf": {"queue_name": "long"}})
    system = {"ecutwfc": 10, "ecutrho": 40, "nbnd": 18, "occupations": "fixed"}
    assert builder.nscf.pw.parameters["SYSTEM"] == system
    assert builder.nscf.kpoints.get_kpoints_mesh() == ([2, 2, 2], [0.5, 0.5, 0.5])
    assert builder.nscf.pw.parallelization["npool"] <= 2
    assert builder.nscf.pw.metadata.options.queue_name == "long"
    assert builder.kernel.metadata.options.resources["num_cores_per_mpiproc"] == 64
